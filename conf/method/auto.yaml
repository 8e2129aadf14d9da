# The cheapest method that can be trusted, chosen for each design. The result says which, and why.
name: auto
target_cov: null  # the coefficient of variation of pf; by default 0.02 for formulas and 0.05 for models
max_calls: null   # for each design, or for all with Kriging; by default that of the method chosen
