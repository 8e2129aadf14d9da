# Problem RP75 of TNO's reliability challenge (rprepo.readthedocs.io), as OpenTURNS's otbenchmark has it.
name: RP75
variables:
  x1: {dist: normal, mean: 0, std: 1}
  x2: {dist: normal, mean: 0, std: 1}
components:
  g1: {fails_when: "x1*x2 - 3 > 0"}
system: {works_when: "g1"}
