# Wang, Hu and Youn (2011), section 4.5 and Fig. 15.
name: transformer
description: Four winding supports of which three must hold, from a given CI-matrix
components: [joint_1, joint_2, joint_3, joint_4]
ci_matrix:  # reliabilities on the diagonal; beside it, P(just one of the two fails)
  - [0.999, 0, 0.238, 0.242]
  - [0.999, 0.238, 0.242]
  - [0.761, 0.008]
  - [0.757]
system: {k_out_of_n: 3}
