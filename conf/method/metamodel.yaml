# Monte Carlo on global and local metamodels, after Kuczera, Mourelatos and Latcha (2007).
name: metamodel
samples: 100000       # at first; more are drawn until the sampling error is within `error`
max_samples: 2000000  # they are held in memory
error: 0.1            # relative, at 95%
max_calls: 400        # for each design
batch: 5              # points added at once
