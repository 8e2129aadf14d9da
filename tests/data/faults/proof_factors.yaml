variables:
  R: {dist: lognormal, characteristic: 70, quantile: 0.05, cov: 0.2}
  S: {dist: gumbel_max, characteristic: 68, quantile: 0.98, cov: 0.2}
given: [R > 90]
components:
  overload: {fails_when: S > R}
