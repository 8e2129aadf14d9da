# Yoo, Lee and Cho, eq. 46.
name: quadratic
description: A quadratic limit state, for which SORM is exact
variables:
  X1: {dist: normal, mean: 0, std: 1}
  X2: {dist: normal, mean: 0, std: 1}
components:
  G:
    fails_when: X1**2 + 2*X1 + X2**2 + 2*X2 - 0.5*X1*X2 > 13
system: series
