# Problem RP25 of TNO's reliability challenge (rprepo.readthedocs.io), as OpenTURNS's otbenchmark has it.
name: RP25
variables:
  x1: {dist: normal, mean: 0, std: 1}
  x2: {dist: normal, mean: 0, std: 1}
components:
  g1: {fails_when: "8*x2 - x1**2 - 16 > 0"}
  g2: {fails_when: "16*x1 - x2 - 32 > 0"}
system: {works_when: "g1 | g2"}
