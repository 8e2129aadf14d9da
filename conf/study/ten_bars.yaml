# Wang, Hu and Youn (2011), section 4.2. Component i is the bundle at the strain that breaks bar i.
# The mean loads are not printed; these reproduce the paper's Table 5.
name: ten_bars
description: Ten brittle bars in parallel
variables:
  E1: {dist: gumbel_max, mean: 200, std: 10}  # Young's moduli, GPa
  E2: {dist: gumbel_max, mean: 200, std: 10}
  E3: {dist: gumbel_max, mean: 200, std: 10}
  E4: {dist: gumbel_max, mean: 200, std: 10}
  E5: {dist: gumbel_max, mean: 200, std: 10}
  E6: {dist: gumbel_max, mean: 200, std: 10}
  E7: {dist: gumbel_max, mean: 200, std: 10}
  E8: {dist: gumbel_max, mean: 200, std: 10}
  E9: {dist: gumbel_max, mean: 200, std: 10}
  E10: {dist: gumbel_max, mean: 200, std: 10}
  A1: {dist: lognormal, mean: 100, std: 5}  # cross-sections, mm^2
  A2: {dist: lognormal, mean: 120, std: 5}
  A3: {dist: lognormal, mean: 140, std: 5}
  A4: {dist: lognormal, mean: 140, std: 10}
  A5: {dist: lognormal, mean: 140, std: 10}
  A6: {dist: lognormal, mean: 150, std: 10}
  A7: {dist: lognormal, mean: 150, std: 15}
  A8: {dist: lognormal, mean: 150, std: 15}
  A9: {dist: lognormal, mean: 200, std: 15}
  A10: {dist: lognormal, mean: 300, std: 25}
  eps1: {dist: uniform, mean: 0.001, std: 0.0002}  # fracture strains
  eps2: {dist: uniform, mean: 0.0012, std: 0.0003}
  eps3: {dist: uniform, mean: 0.0018, std: 0.0004}
  eps4: {dist: uniform, mean: 0.0025, std: 0.0005}
  eps5: {dist: uniform, mean: 0.0027, std: 0.0006}
  eps6: {dist: uniform, mean: 0.003, std: 0.0007}
  eps7: {dist: uniform, mean: 0.0033, std: 0.0008}
  eps8: {dist: uniform, mean: 0.0036, std: 0.0009}
  eps9: {dist: uniform, mean: 0.004, std: 0.001}
  eps10: {dist: uniform, mean: 0.005, std: 0.0011}
  F: {dist: normal, mean: mu_F, std: 30}  # load, kN
define:
  stiffness10: E10*A10  # of bars i to 10, which are still whole
  stiffness9: E9*A9 + stiffness10
  stiffness8: E8*A8 + stiffness9
  stiffness7: E7*A7 + stiffness8
  stiffness6: E6*A6 + stiffness7
  stiffness5: E5*A5 + stiffness6
  stiffness4: E4*A4 + stiffness5
  stiffness3: E3*A3 + stiffness4
  stiffness2: E2*A2 + stiffness3
  stiffness1: E1*A1 + stiffness2
components:
  strain_1:
    fails_when: F > eps1*stiffness1
  strain_2:
    fails_when: F > eps2*stiffness2
  strain_3:
    fails_when: F > eps3*stiffness3
  strain_4:
    fails_when: F > eps4*stiffness4
  strain_5:
    fails_when: F > eps5*stiffness5
  strain_6:
    fails_when: F > eps6*stiffness6
  strain_7:
    fails_when: F > eps7*stiffness7
  strain_8:
    fails_when: F > eps8*stiffness8
  strain_9:
    fails_when: F > eps9*stiffness9
  strain_10:
    fails_when: F > eps10*stiffness10
system: parallel
design_points:
  mu_F: [760, 740, 720, 700, 680, 640, 620, 600, 580, 400]
