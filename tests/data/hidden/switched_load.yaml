variables:
  R: {dist: lognormal, mean: 10, cov: 0.1}
  D: {dist: normal, mean: 5.5, cov: 0.1}
  Q: {dist: gumbel_max, mean: 4, cov: 0.3}
  U: {dist: uniform, lower: 0, upper: 1}
components:
  member: {fails_when: "D + where(U < 0.005, Q, 0) > R"}
