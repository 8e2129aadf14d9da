# A cantilever whose responses come from an external program; solver.py stands in for yours.
# Try: cimrel check study.yaml, which shows one run, and then: cimrel run study.yaml method=auto
# Monte Carlo, the default method, would run it a million times unless method.samples says less.
name: cantilever

variables:  # mean and std (or cov) are those of the variable itself
  F: {dist: gumbel_max, mean: 2000, cov: 0.15}  # tip load, N
  E: {dist: normal, mean: 210e3, cov: 0.04}     # Young's modulus, MPa
  fy: {dist: lognormal, mean: 355, cov: 0.07}   # yield strength, MPa

models:
  beam:
    command: [python3, solver.py]   # a list, with no shell; each point runs in a fresh folder
    templates: {job.inp: deck.inp}  # job.inp is written there from deck.inp, with its {{ names }} filled in
    # files: [mesh.inp]             # copied there as they are
    outputs:                        # by regex, json, csv or a Python parser; from stdout if there is no file
      stress: {file: job.out, regex: 'STRESS\s*=\s*(\S+)', range: [0, 5000]}
      sag: {file: job.out, regex: 'SAG\s*=\s*(\S+)'}
    error_pattern: '\*ERROR'        # many solvers exit with 0 after an error
    timeout: 600                    # seconds
    retries: 1
    # max_concurrent: 4             # licences

components:  # the ways to fail, each one comparison
  yielding:
    fails_when: stress > fy
  sagging:
    fails_when: sag > 30

system: series

design_points:
  depth: [42, 44, 46]  # mm
