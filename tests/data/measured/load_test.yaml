name: load_test
variables:
  F: {dist: gumbel_max, mean: 55, cov: 0.18}
  t: {dist: normal, mean: 10, cov: 0.06}
  E: {dist: normal, mean: 210000.0, cov: 0.04}
  fy: {dist: lognormal, mean: 400, cov: 0.07}
models:
  plate:
    python: ../solver/models.py:plate
    outputs: [stress, sag]
measured:
- of: log(sag(F=30))
  value: [1.25276, 1.22378]
  std: 0.04
components:
  yielding: {fails_when: stress > fy}
