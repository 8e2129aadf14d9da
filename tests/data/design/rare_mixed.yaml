# cov is held as the means move. One load makes the failures dependent.
name: rare_mixed
description: A redundant pair in series with a third member, pf 1e-6 for the system
variables:
  S: {dist: gumbel_max, mean: 1, cov: 0.15}
  R1: {dist: lognormal, mean: d1, cov: 0.25}
  R2: {dist: lognormal, mean: d2, cov: 0.3}
  R3: {dist: lognormal, mean: d3, cov: 0.1}
components:
  a: {fails_when: S > R1}
  b: {fails_when: S > R2}
  c: {fails_when: S > R3}
system: {works_when: (a | b) & c}
optimize:
  over:
    d1: {lower: 1, upper: 8, start: 4}
    d2: {lower: 1, upper: 8, start: 4}
    d3: {lower: 1, upper: 8, start: 4}
  minimize: d1**3 + d2**3 + 2*d3**3
  subject_to:
    - pf <= 0.000001
