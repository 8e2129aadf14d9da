# Problem RP33 of TNO's reliability challenge (rprepo.readthedocs.io), as OpenTURNS's otbenchmark has it.
name: RP33
variables:
  x1: {dist: normal, mean: 0, std: 1}
  x2: {dist: normal, mean: 0, std: 1}
  x3: {dist: normal, mean: 0, std: 1}
components:
  g1: {fails_when: "x1 + x2 + x3 - 3*sqrt(3) > 0"}
  g2: {fails_when: "x3 - 3 > 0"}
system: {works_when: "g1 & g2"}
