# The bracket of `welded_bracket`, solved by CalculiX (the program `ccx`). It thins by corrosion under yearly loads, and
# has survived a proof load when new. One sample needs 26 runs; `method=kriging` needs about 35 in all.
name: corroding_bracket
description: Yielding of a corroding bracket over 25 years, after a proof load, with stresses from CalculiX
index: {year: 25}
time: year
variables:
  P: {dist: gumbel_max, mean: 15e3, cov: 0.2, for: year, unit: N, description: each year's largest tip load}
  N: {dist: normal, mean: 0, std: 25e3, unit: N, description: axial load}
  t0: {dist: normal, mean: thickness, std: 0.3, unit: mm, description: thickness as built}
  rate: {dist: lognormal, mean: 0.06, cov: 0.4, unit: mm/year, description: rate of corrosion}
  fy: {dist: lognormal, mean: 400, cov: 0.1, unit: MPa, description: yield strength}
constants: {proof: 29e3}
units: {proof: N, thickness: mm, peak: MPa, loss: mm}
descriptions: {proof: tip load of the test, peak: stress at the first lugs, loss: thickness lost}
models:
  plate:
    command: [ccx, -i, job]
    templates: {job.inp: welded_bracket/job.inp}  # takes tip_load, axial_load and t; a load is that of each of 5 nodes
    files: {mesh.inp: welded_bracket/mesh.inp}
    environment: {OMP_NUM_THREADS: "1"}
    error_pattern: '\*ERROR'
    timeout: 120
    retries: 1
    outputs:
      top1: &stress {file: job.frd, python: "welded_bracket/stresses.py:edge_stresses", range: [-1e5, 1e5]}
      bottom1: *stress
define:
  peak: max(abs(top1), abs(bottom1))
  loss: min(rate * year, 0.8 * t0)
components:
  yielding: {fails_when: "peak(tip_load=-P/5, axial_load=N/5, t=t0 - loss) > fy"}
given: ["peak(tip_load=-proof/5, axial_load=0, t=t0) < fy"]
design_points: {thickness: [12]}
target: {beta: 3.1}
optimize:
  over:
    thickness: {lower: 10, upper: 20}
  minimize: thickness
