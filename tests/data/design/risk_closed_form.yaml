# std is held as the means move. With c = 2/sqrt(5), the optimum has
# beta = sqrt(2 log(failure_cost / (3 c sqrt(2 pi)))), s = 10 + 3 beta, d1 = 0.8 s and d2 = 0.2 s.
name: risk_closed_form
description: Least cost plus expected cost of failure, with no constraint
variables:
  R1: {dist: normal, mean: d1, std: 1}
  R2: {dist: normal, mean: d2, std: 2}
  S: {dist: normal, mean: 10, std: 2}
constants: {failure_cost: 10000}
components:
  overload: {fails_when: S > R1 + R2}
system: series
optimize:
  over:
    d1: {lower: 1, upper: 30, start: 10}
    d2: {lower: 1, upper: 30, start: 10}
  minimize: sqrt(d1**2 + 4*d2**2) + failure_cost*pf
  subject_to: []
