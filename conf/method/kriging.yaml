# Adaptive Kriging: Monte Carlo accuracy from a few dozen runs, with one surrogate of each model.
name: kriging
max_calls: null  # for the whole sweep; by default 200, and past 40 inputs 3 more for each, up to 1000
tolerance: 0.04  # stop when the surrogate's 95% error is within this share of the least of pf, 1 - pf and 0.1
batch: 4         # points asked for at once. Raise it to the number of workers; it then takes somewhat more calls.
reuse: true      # learn from the stored and known runs of the model; false gives an independent run
