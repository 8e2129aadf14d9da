"""Monte Carlo on formulas as one compiled loop, from random bits to a histogram of the components' states.

`program` lowers a problem to one graph, with `builder`, `variables`, `dependence` and `tracing`. `schedule` orders that
into passes over a block of samples. `emit` writes the passes as vector LLVM IR, with `lanes`, `vector_math` and
`look_up`. `driver` is the Numba function around them, with `counting`.
"""
