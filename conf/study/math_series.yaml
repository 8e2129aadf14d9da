# Youn and Wang (2009), section 4.1. The printed limit states have the opposite sign.
name: math_series
description: Three limit states in series, at ten designs
variables:
  X1: {dist: normal, mean: d1, std: 0.3}
  X2: {dist: normal, mean: d2, std: 0.3}
components:
  G1:
    fails_when: X1**2*X2/20 < 1
  G2:
    fails_when: (X1 + X2 - 5)**2/30 + (X1 - X2 - 12)**2/120 < 1
  G3:
    fails_when: 80/(X1**2 + 8*X2 + 5) < 1
system: series
design_points:
  d1: [3.162, 3.1694, 3.1883, 3.2165, 3.2413, 3.2646, 3.3034, 3.3411, 3.4596, 3.5277]
  d2: [2.352, 2.4239, 2.524, 2.6277, 2.7187, 2.7981, 2.9195, 3.0274, 3.3234, 3.3951]
