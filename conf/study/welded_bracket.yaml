# A tapered steel bracket with four lugs welded to each edge, solved by CalculiX (the program `ccx`).
# It stands in for the sea vessel of Youn and Wang (2009) and the transformer of Wang, Hu and Youn (2011),
# whose models are not published. The S-N variables are the vessel's (its Table 12); the rest is our own.
name: welded_bracket
description: Fatigue of eight weld hot spots, with stresses from CalculiX
variables:
  P: {dist: lognormal, mean: 18e3, cov: 0.12}  # range of the tip load that is exceeded once in the life, N
  N: {dist: normal, mean: 0, std: 25e3}  # range of the axial load that goes with it, N
  t: {dist: normal, mean: 12, std: 0.3}  # thickness, mm
  c: {dist: normal, mean: 1.52e12, std: 7.6e10}  # intercept of the S-N curve
  m1: {dist: normal, mean: 3, std: 0.075}  # its slope above the knee
  m2: {dist: normal, mean: 5, std: 0.25}  # and below
  Tp: {dist: normal, mean: 1e7, std: 5e5}  # cycles at the knee
constants:
  cycles: 1e8  # in 20 years
  scf: 1.15  # from the edge stress to that at a weld's toe
define:
  tip_load: -P/5  # on each of the five nodes of the tip
  axial_load: N/5
models:
  plate:
    command: [ccx, -i, job]  # no shell; each point has a fresh folder
    templates: {job.inp: welded_bracket/job.inp}  # its {{ names }} are the model's inputs
    files: {mesh.inp: welded_bracket/mesh.inp}
    environment: {OMP_NUM_THREADS: "1"}
    error_pattern: '\*ERROR'  # CalculiX exits with 0 after most errors
    timeout: 120
    retries: 1
    # max_concurrent: 4  # for a solver that needs licences
    outputs:
      # Stresses along the edge, MPa. A bracket without supports "solves" too, hence the range.
      top1: &stress {file: job.frd, python: "welded_bracket/stresses.py:edge_stresses", range: [-2000, 2000]}
      top2: *stress
      top3: *stress
      top4: *stress
      bottom1: *stress
      bottom2: *stress
      bottom3: *stress
      bottom4: *stress
      sag: {file: job.dat, regex: '^\s+243\s+\S+\s+(\S+)', range: [-100, 100]}  # of the tip, mm; no component needs it
  fatigue:
    python: welded_bracket/damage.py:damage  # its arguments are taken by name, the plate's outputs too
    outputs: [D_top1, D_top2, D_top3, D_top4, D_bottom1, D_bottom2, D_bottom3, D_bottom4]
components:  # Damage above 1. Its logarithm is far more nearly linear, which suits EDR and Kriging.
  top1: {fails_when: log(D_top1) > 0}
  top2: {fails_when: log(D_top2) > 0}
  top3: {fails_when: log(D_top3) > 0}
  top4: {fails_when: log(D_top4) > 0}
  bottom1: {fails_when: log(D_bottom1) > 0}
  bottom2: {fails_when: log(D_bottom2) > 0}
  bottom3: {fails_when: log(D_bottom3) > 0}
  bottom4: {fails_when: log(D_bottom4) > 0}
system: series  # or, as the transformer is: {k_out_of_n: 6}
