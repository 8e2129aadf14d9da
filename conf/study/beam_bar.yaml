# Wang, Hu and Youn (2011), section 4.4. The last column of its Table 8 fits a mean load of 0, not 10; both are here.
name: beam_bar
description: Cantilever beam on a brittle bar, as a fault tree
variables:
  L: {dist: normal, mean: 5, std: 0.05}  # half the span
  T: {dist: normal, mean: 1000, std: 300}  # strength of the bar
  M: {dist: normal, mean: 150, std: 30}  # plastic moment of the beam
  X: {dist: normal, mean: mu_X, std: 20}  # load at midspan
components:
  bar_breaks:
    fails_when: 5*X/16 > T
  root_hinge_without_bar:
    fails_when: L*X > M
  root_hinge:
    fails_when: 3*L*X/8 > M
  midspan_hinge:
    fails_when: L*X/3 > M
  bar_breaks_after_hinge:
    fails_when: L*X > M + 2*L*T
system:
  fails_when: bar_breaks & root_hinge_without_bar | root_hinge & (midspan_hinge | bar_breaks_after_hinge)
design_points:
  mu_X: [100, 90, 85, 80, 70, 60, 50, 40, 20, 10, 0]
