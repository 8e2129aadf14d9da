index: {year: 5}
time: year
variables:
  S: {dist: normal, mean: 0, std: 1, for: year}
  v: {dist: lognormal, median: 1, sigma: 0.3}
components:
  overload: {fails_when: S > 5}
  wear: {fails_when: v * year > 12}
