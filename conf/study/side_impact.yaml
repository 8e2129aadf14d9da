# Youn and Wang (2009), section 4.2 and appendix C; the components are G1 to G10 in order.
# The paper does not say which Gumbel distribution; the other one moves pf by at most 0.0003.
name: side_impact
description: Vehicle side impact, ten response surfaces in series
variables:
  X1: {dist: normal, mean: 0.5, std: 0.05}  # B-pillar inner, mm
  X2: {dist: normal, mean: d2, std: 0.05}  # B-pillar reinforcement, mm
  X3: {dist: lognormal, mean: 0.5, std: 0.05}  # floor side inner, mm
  X4: {dist: lognormal, mean: d4, std: 0.05}  # cross member, mm
  X5: {dist: uniform, mean: d5, std: 0.05}  # door beam, mm
  X6: {dist: uniform, mean: 1.5, std: 0.05}  # door belt line, mm
  X7: {dist: uniform, mean: d7, std: 0.05}  # roof rail, mm
  X8: {dist: gumbel_max, mean: 0.345, std: 0.006}  # material of B-pillar inner, GPa
  X9: {dist: gumbel_max, mean: d9, std: 0.006}  # material of floor side inner, GPa
  X10: {dist: normal, mean: 0, std: 10}  # barrier height, mm
  X11: {dist: normal, mean: 0, std: 10}  # barrier hitting position, mm
components:
  abdomen_load:
    fails_when: 1.16 - 0.3717*X2*X4 - 0.00931*X2*X10 - 0.484*X3*X9 + 0.01343*X6*X10 > 1
  rib_upper:
    fails_when: 28.98 + 3.818*X3 - 4.2*X1*X2 + 0.0207*X5*X10 + 6.63*X6*X9 - 7.7*X7*X8 + 0.32*X9*X10 > 32
  rib_middle:
    fails_when: 33.86 + 2.95*X3 + 0.1792*X10 - 5.057*X1*X2 - 11*X2*X8 - 0.0215*X5*X10 - 9.98*X7*X8 + 22*X8*X9 > 32
  rib_lower:
    fails_when: 46.36 - 9.9*X2 - 12.9*X1*X8 + 0.1107*X3*X10 > 32
  viscous_upper:
    fails_when: 0.261 - 0.0159*X1*X2 - 0.188*X1*X8 - 0.019*X2*X7 + 0.0144*X3*X5 + 0.0008757*X5*X10 + 0.08045*X6*X9 + 0.00139*X8*X11 + 0.00001575*X10*X11 > 0.32
  viscous_middle:
    fails_when: 0.214 + 0.00817*X5 - 0.131*X1*X8 - 0.0704*X1*X9 + 0.03099*X2*X6 - 0.018*X2*X7 + 0.0208*X3*X8 + 0.121*X3*X9 - 0.00364*X5*X6 + 0.0007715*X5*X10 - 0.0005354*X6*X10 + 0.00121*X8*X11 + 0.00184*X9*X10 - 0.018*X2**2 > 0.32
  viscous_lower:
    fails_when: 0.74 - 0.61*X2 - 0.163*X3*X8 + 0.001232*X3*X10 - 0.166*X7*X9 + 0.227*X2**2 > 0.32
  pubic_force:
    fails_when: 4.72 - 0.5*X4 - 0.19*X2*X3 - 0.0122*X4*X10 + 0.009325*X6*X10 + 0.000191*X11**2 > 4
  pillar_velocity:
    fails_when: 10.58 - 0.674*X1*X2 - 1.95*X2*X8 + 0.02054*X3*X10 - 0.0198*X4*X10 + 0.028*X6*X10 > 9.9
  door_velocity:
    fails_when: 16.45 - 0.489*X3*X7 - 0.843*X5*X6 + 0.0432*X9*X10 - 0.0556*X9*X11 - 0.000786*X11**2 > 15.7
system: series
design_points:
  d2: [1.2669, 1.2786, 1.2918, 1.3071, 1.3264, 1.3551, 1.3876, 1.4094]
  d4: [1.2298, 1.2364, 1.2438, 1.2524, 1.2634, 1.2801, 1.2998, 1.314]
  d5: [0.5532, 0.568, 0.584, 0.7097, 0.7389, 0.8149, 0.8548, 0.9945]
  d7: [0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5003]
  d9: [0.192, 0.192, 0.192, 0.192, 0.192, 0.192, 0.1921, 0.2511]
