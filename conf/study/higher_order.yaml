# Yoo, Lee and Cho, eq. 54. The printed -0.9036 is -0.9063: the axes are turned by 25 degrees.
name: higher_order
description: A cubic limit state, at three designs
variables:
  X1: {dist: normal, mean: d1, std: 0.8}
  X2: {dist: normal, mean: d2, std: 0.8}
define:
  Y: 0.9063*X1 + 0.4226*X2
  Z: 0.4226*X1 - 0.9063*X2
components:
  G:
    fails_when: 15 + (Y - 8)**2 + (Y - 8)**3 + Y*Z > 0
system: series
design_points:
  d1: [3, 4, 7]
  d2: [2, 5, 10]
