# Problem RP22 of TNO's reliability challenge (rprepo.readthedocs.io), as OpenTURNS's otbenchmark has it.
name: RP22
variables:
  x1: {dist: normal, mean: 0, std: 1}
  x2: {dist: normal, mean: 0, std: 1}
components:
  g1: {fails_when: "(x1 + x2)/sqrt(2) - 0.1*(x1 - x2)**2 - 2.5 > 0"}
system: {works_when: "g1"}
