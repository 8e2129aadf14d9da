# The problem of Youn and Choi (2004), with a std of 0.3 and one limit on the series system. The optimum is 6.823.
name: two_means
description: Two means, three limit states, beta 3 for the system
variables:
  X1: {dist: normal, mean: d1, std: 0.3}
  X2: {dist: normal, mean: d2, std: 0.3}
components:
  g1: {fails_when: X1**2*X2/20 < 1}
  g2: {fails_when: (X1 + X2 - 5)**2/30 + (X1 - X2 - 12)**2/120 < 1}
  g3: {fails_when: 80/(X1**2 + 8*X2 + 5) < 1}
system: series
optimize:
  over:
    d1: {lower: 0, upper: 10, start: 5}
    d2: {lower: 0, upper: 10, start: 5}
  minimize: d1 + d2
  subject_to:
    - beta >= 3
