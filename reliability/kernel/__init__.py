"""Monte Carlo on formulas as one compiled loop, from random bits to a histogram of the components' states.

`program` lowers a problem to one graph, with `builder`, `variables`, `conditional`, `dependence` and `tracing`. A
`sampler` is that graph as machine code, with the routines of `draws` and `look_up`. `driver` has it count states, by
the routines of `counting`, and the responses by that of `binning`. `recording` has it keep the values instead.
"""
