# Kuczera, Mourelatos and Latcha (2007), example 1.
name: absorber
description: Tuned vibration absorber, with two separate failure regions
variables:
  b1: {dist: normal, mean: 1, std: 0.025}  # natural frequency of the structure over that of the load
  b2: {dist: normal, mean: 1, std: 0.025}  # the same for the absorber
constants:
  R: 0.01  # mass ratio
  zeta: 0.01  # damping ratio
define:
  elastic: 1 - R/b1**2 - 1/b1**2 - 1/b2**2 + 1/(b1**2*b2**2)
  viscous: 2*zeta*(1/b1 - 1/(b1*b2**2))
  amplitude: abs(1 - 1/b2**2)/sqrt(elastic**2 + viscous**2)
components:
  resonance:
    fails_when: amplitude > 28
system: series
