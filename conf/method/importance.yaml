# Adaptive importance sampling: rare failures, in far fewer calls than subset where the regions are few.
name: importance
target_cov: 0.05     # stop when the coefficient of variation of pf is this low
max_calls: 10000000  # for each design
