"""Monte Carlo on formulas as one compiled loop, from random bits to a histogram of the components' states.

`program` lowers a problem to one graph, with `builder`, `variables`, `dependence` and `tracing`. The `compiler` turns
that into machine code, with the routines of `draws`, `look_up` and `counting`. `driver` runs it.
"""
