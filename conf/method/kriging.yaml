# Adaptive Kriging: Monte Carlo accuracy from a few dozen calls, with one surrogate for all designs.
name: kriging
max_calls: 200   # for the whole sweep
tolerance: 0.04  # stop when the 95% interval is within this share of pf (of 0.1, for a pf above that)
batch: 4         # points asked for at once. Raise it to the number of workers; it then takes somewhat more calls.
