# Youn and Wang (2009), Table 12. The matrix came from EDR and is not a consistent set of probabilities.
name: sea_vessel
description: Fatigue of eight weld hot spots, from a given CI-matrix
components: [hot_spot_1, hot_spot_2, hot_spot_3, hot_spot_4, hot_spot_5, hot_spot_6, hot_spot_7, hot_spot_8]
ci_matrix:  # reliabilities on the diagonal; beside it, P(just one of the two fails)
  - [0.3975, 0.5736, 0.6093, 0.6092, 0.6114, 0.609, 0.5986, 0.6109]
  - [0.9564, 0.043, 0.043, 0.0419, 0.0431, 0.0395, 0.0421]
  - [1, 1.5e-6, 4.7e-5, 9.4e-7, 0.0085, 2.2e-5]
  - [1, 4.2e-5, 6.5e-7, 0.0085, 1.9e-5]
  - [0.9999, 3.5e-5, 0.0089, 0.0001]
  - [1, 0.0084, 1.6e-5]
  - [0.9918, 0.0086]
  - [1]
system: series
