variables:
  a: {dist: normal, mean: 0, std: 1}
  b: {dist: normal, mean: 0, std: 1}
components:
  first: {fails_when: a - 0.04 * b**2 > 2}
  second: {fails_when: b - 0.04 * a**2 > 2}
system: parallel
