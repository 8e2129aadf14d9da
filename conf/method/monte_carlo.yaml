# Monte Carlo sampling: the reference wherever calls are cheap.
name: monte_carlo
samples: 1000000   # for each design; with target_cov, the most that a design may take
target_cov: null   # stop a design once the coefficient of variation of its pf is this low
sampler: random    # or sobol: 32 independent scramblings
chunk_size: null   # samples in one task; by default from the size of the study. It changes no count.
sensitivities: false
