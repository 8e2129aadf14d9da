# Problem RP53 of TNO's reliability challenge (rprepo.readthedocs.io), as OpenTURNS's otbenchmark has it.
name: RP53
variables:
  x1: {dist: normal, mean: 1.5, std: 1}
  x2: {dist: normal, mean: 2.5, std: 1}
components:
  g1: {fails_when: "(x1**2 + 4)*(x2 - 1)/20 - sin(2.5*x1) - 2 > 0"}
system: {works_when: "g1"}
