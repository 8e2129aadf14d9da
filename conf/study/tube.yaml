# Yoo, Lee and Cho, eqs. 50 to 53, in SI units as its Table 4 is.
name: tube
description: Cantilever tube under bending, tension and torsion
variables:
  t: {dist: normal, mean: 0.004, std: 4e-5}  # wall thickness, m
  d: {dist: normal, mean: 0.04, std: 0.0004}  # outer diameter, m
  L1: {dist: normal, mean: 0.12, std: 0.0017320508}  # lever arms, m
  L2: {dist: normal, mean: 0.06, std: 0.0008660254}
  F1: {dist: normal, mean: 3000.0, std: 300}  # transverse loads, N
  F2: {dist: normal, mean: 3000.0, std: 300}
  P: {dist: normal, mean: 12000.0, std: 1200}  # axial load, N
  T: {dist: normal, mean: 90, std: 9}  # torque, N m
constants:
  th1: radians(5)  # inclinations of F1 and F2
  th2: radians(10)
  strength: 190e6  # Pa
define:
  area: pi/4*(d**2 - (d - 2*t)**2)
  I: pi/64*(d**4 - (d - 2*t)**4)
  moment: F1*L1*cos(th1) + F2*L2*cos(th2)
  normal_stress: (P + F1*sin(th1) + F2*sin(th2))/area + moment*d/(2*I)
  shear_stress: T*d/(4*I)
components:
  yielding:
    fails_when: sqrt(normal_stress**2 + 3*shear_stress**2) > strength
system: series
