# Wu's beam, with the data of Dakota's reliability-based design example. The optimum is 9.520.
name: cantilever
description: Cantilever of least area, beta 3 for stress and for tip displacement
variables:
  R: {dist: normal, mean: 40000, std: 2000}  # yield stress, psi
  E: {dist: normal, mean: 29000000, std: 1450000}  # psi
  X: {dist: normal, mean: 500, std: 100}  # horizontal load, lb
  Y: {dist: normal, mean: 1000, std: 100}  # vertical load, lb
constants: {L: 100, D0: 2.2535}
components:
  stress: {fails_when: 600*Y/(w*t**2) + 600*X/(w**2*t) > R}
  displacement: {fails_when: 4*L**3/(E*w*t)*sqrt((Y/t**2)**2 + (X/w**2)**2) > D0}
system: series
optimize:
  over:
    w: {lower: 1, upper: 10, start: 2.5}
    t: {lower: 1, upper: 10, start: 2.5}
  minimize: w*t
  subject_to:
    - beta(stress) >= 3
    - beta(displacement) >= 3
