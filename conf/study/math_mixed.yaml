# Wang, Hu and Youn (2011), section 4.3. The system is (G1 | G2) & G3 & (G4 | G5).
name: math_mixed
description: Five limit states in a mixed system, given as an SS-matrix
variables:
  X1: {dist: normal, mean: d1, std: 0.5}
  X2: {dist: normal, mean: d2, std: 0.5}
components:
  G1:
    fails_when: X1**2*X2/15 < 1
  G2:
    fails_when: (X1 + X2 - 5)**2/30 + (X1 - X2 - 12)**2/50 < 1
  G3:
    fails_when: 45/(X1**2 + 8*X2 + 5) < 1
  G4:
    fails_when: 20/((X1 - X2 + 1)**2 + 5*X2 + 1) > 1
  G5:
    fails_when: 4*cos(pi*X1/6)*sin(pi*X2/8) > 1
system:
  ss_matrix:
    - [1, 2, 3, 4, 5]  # component
    - [1, 1, 2, 3, 3]  # start node
    - [2, 2, 3, 4, 4]  # end node
design_points:
  d1: [2.5151, 2.0847, 5.0506, 4.7959, 4.6556, 3.0842, 1.5647, 4.2499, 3.264, 3.4877]
  d2: [4.3171, 3.5262, 1.6407, 1.762, 1.7078, 2.6952, 0.0159, 0.5421, 1.0281, 0.7726]
