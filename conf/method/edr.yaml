# Eigenvector dimension reduction: the fewest calls, for nearly additive responses and pf above 1e-3.
name: edr
points: 3  # along each of the n axes: 3 takes 2n + 1 calls, and 5 takes 4n + 1
joint: sampled  # or product: the Pearson distribution of each G_i * G_j, as Youn and Wang do
