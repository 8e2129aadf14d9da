variables:
  F: {dist: normal, mean: 100, std: 20}
  R: {dist: lognormal, mean: 180, cov: 0.08}
components:
  sag: {fails_when: "where(F > 150, 99, F/R*(1+0.1*F/R)) > 1"}
