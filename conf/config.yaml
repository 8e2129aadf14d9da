defaults:
  - _self_
  - study: null
  - method: monte_carlo
  - cluster: local

store: states    # what Monte Carlo keeps: states, samples (X and G too) or counts (the least)
seed: 0
output: null     # a folder or an fsspec URL; by default runs/<name of the study>
lp_bounds: auto  # true, false, or auto: up to 12 components and 1000 designs
evaluations: null    # where the models' runs are stored; by default in the output. Outputs may share it.
retry_failed: false  # run the models again at the stored points where they failed
refresh: false       # let a job that has finished before, as under an earlier release, start new model runs
