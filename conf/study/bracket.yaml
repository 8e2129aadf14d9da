# Kuczera, Mourelatos and Latcha (2007), example 2. Strengths are in MPa, not the printed GPa.
name: bracket
description: Two-bar bracket, three ways to yield
variables:
  do1: {dist: normal, mean: 30, std: 1}  # outer diameters, mm
  do2: {dist: normal, mean: 30, std: 1}
  di1: {dist: normal, mean: 20, std: 1}  # inner diameters, mm
  di2: {dist: normal, mean: 20, std: 1}
  h: {dist: normal, mean: 100, std: 5}  # height, mm
  s: {dist: normal, mean: 100, std: 5}  # width of the base, mm
  theta: {dist: normal, mean: 59, std: 1}  # angle of the load, degrees
  S1: {dist: normal, mean: 200, std: 25}  # yield strengths, MPa
  S2: {dist: normal, mean: 100, std: 25}
constants:
  W: 31000  # load, N
define:
  length: sqrt(h**2 + (0.5*s)**2)
  vertical: sin(radians(theta))/h
  horizontal: 2*cos(radians(theta))/s
  stress1: 2*W*length/(pi*(do1**2 - di1**2))*(vertical + horizontal)
  stress2: 2*W*length/(pi*(do2**2 - di2**2))*(vertical - horizontal)
components:
  bar1_yields:
    fails_when: stress1 > S1
  bar2_compressed:
    fails_when: stress2 > S2
  bar2_stretched:
    fails_when: -stress2 > S2
system: series
