# Subset simulation: rare failures with any number of variables.
name: subset
target_cov: 0.05     # stop when the coefficient of variation of pf is this low
max_calls: 10000000  # for each design
