# Problem RP77 of TNO's reliability challenge (rprepo.readthedocs.io), as OpenTURNS's otbenchmark has it.
name: RP77
variables:
  x1: {dist: normal, mean: 10, std: 0.5}
  x2: {dist: normal, mean: 0, std: 1}
  x3: {dist: normal, mean: 4, std: 1}
components:
  g1: {fails_when: "where(x3 <= 5, x2 + x3 - x1, x2 - x3) > 0"}
system: {works_when: "g1"}
