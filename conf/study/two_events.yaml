# Youn and Wang (2009), Table 1.
# The first design is the printed mean. The second is the mean at which the table's numbers come out.
name: two_events
description: Two limit states and their CI event
variables:
  X1: {dist: normal, mean: d1, std: 0.6}
  X2: {dist: normal, mean: d2, std: 0.6}
components:
  G1:
    fails_when: X1**2*X2/20 < 1
  G2:
    fails_when: (X1 + X2 - 5)**2/30 + (X1 - X2 - 12)**2/120 < 1
system: series
design_points:
  d1: [3.5, 3.3797]
  d2: [3.5, 3.0907]
