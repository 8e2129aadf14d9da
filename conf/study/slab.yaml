# A simply supported concrete slab of 6 x 3 m, solved by CalculiX (the program `ccx`).
# Its modulus is a random field, with one value for each of the 200 elements.
name: slab
description: Sag and cracking of a slab whose modulus is a random field, with CalculiX
index:
  element: 200
constants:
  cx: {for: element, values: {file: slab/centres.csv, column: x}}  # the elements' centres, mm
  cy: {for: element, values: {file: slab/centres.csv, column: y}}
  t: 120  # thickness, mm
variables:
  E:  # MPa
    dist: lognormal
    mean: 30e3
    cov: 0.2
    for: element
    autocorrelation: {model: exponential, length: 1500, over: [cx, cy]}
  q: {dist: gumbel_max, mean: 8e-3, cov: 0.1}  # the load with the slab's own weight, MPa
  ft: {dist: lognormal, mean: 4.4, cov: 0.1}  # tensile strength in bending, MPa
models:
  plate:
    command: [ccx, -i, job]
    templates: {job.inp: slab/job.inp}  # it repeats a group of lines for each element
    files: {mesh.inp: slab/mesh.inp}
    environment: {OMP_NUM_THREADS: "1"}
    error_pattern: '\*ERROR'  # CalculiX exits with 0 after most errors
    timeout: 120
    outputs:
      sag: {file: job.dat, regex: '^\s+116\s+\S+\s+\S+\s+(\S+)\s*$', range: [0, 100]}  # in the middle, mm
      stress: {file: job.dat, python: "slab/stress.py:largest_stress", range: [0, 100]}  # MPa
components:
  sagging: {fails_when: sag > 2}
  cracking: {fails_when: stress > ft}
system: series
