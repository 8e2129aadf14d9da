# A steel tie under a random load. Try: cimrel check study.yaml, and then: cimrel run study.yaml method=auto
name: tie

# Random inputs. mean and std (or cov) are those of the variable itself; each is a number, or a formula of
# constants and design parameters. `cimrel list` shows the other distributions, and their arguments.
variables:
  R: {dist: lognormal, mean: 300, std: 30}     # yield strength, MPa
  F: {dist: gumbel_max, mean: load, cov: 0.2}  # load, N
  d: {dist: normal, mean: 20, std: 0.3}        # diameter, mm

correlation:  # Pearson's; pairs that are not listed are independent
  - [R, d, 0.3]

constants:
  limit: 1.4  # stretch, mm per m

define:  # named formulas
  stress: F / (pi * d**2 / 4)

components:  # the ways to fail, each one comparison
  yielding:
    fails_when: stress > R
  stretch:
    fails_when: stress / 210 > limit

# Or parallel, {k_out_of_n: 2}, {works_when: "(a | b) & c"}, {fails_when: "a & b | c"}, or {ss_matrix: ...}.
system: series

# With a target, each design gets a verdict:
# target: {beta: 3.8}

# The designs: columns of equal length, {grid: {...}}, or {file: points.xlsx}.
design_points:
  load: [40e3, 50e3, 60e3]
