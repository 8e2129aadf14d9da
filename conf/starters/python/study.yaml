# A cantilever whose responses come from a Python function. Try: cimrel check study.yaml, and then:
#   cimrel run study.yaml method=auto
name: cantilever

variables:  # mean and std (or cov) are those of the variable itself
  F: {dist: gumbel_max, mean: 2000, cov: 0.15}  # tip load, N
  E: {dist: normal, mean: 210e3, cov: 0.04}     # Young's modulus, MPa
  fy: {dist: lognormal, mean: 355, cov: 0.07}   # yield strength, MPa

models:
  beam:
    python: model.py:beam     # its arguments are taken by name from the variables, parameters and constants
    outputs: [stress, sag]    # the keys of the dict that it returns
    # vectorized: false       # if it takes one point a call, not arrays
    # files: [table.csv]      # data, which it opens as Path(__file__).parent / "table.csv"

components:  # the ways to fail, each one comparison
  yielding:
    fails_when: stress > fy
  sagging:
    fails_when: sag > 30

system: series

design_points:
  depth: [42, 44, 46]  # mm
