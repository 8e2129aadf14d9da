variables:
  f: {dist: gumbel_max, mean: 1, cov: 0.3}
  S: {dist: lognormal, mean: 1, cov: 0.22}
  R: {dist: weibull, mean: 1, cov: 0.09}
components:
  shaft: {fails_when: S / (R * sqrt((1 - 0.55 * f)**2 + 0.01)) > 14}
