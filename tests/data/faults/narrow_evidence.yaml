index: {k: 4}
variables:
  x: {dist: normal, mean: 0, std: 1, for: k}
  s: {dist: normal, mean: 0, std: 1}
given: ["abs(x - 1) < 0.02"]
components:
  c: {fails_when: s > 2}
