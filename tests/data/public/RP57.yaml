# Problem RP57 of TNO's reliability challenge (rprepo.readthedocs.io), as OpenTURNS's otbenchmark has it.
name: RP57
variables:
  x1: {dist: normal, mean: 0, std: 1}
  x2: {dist: normal, mean: 0, std: 1}
components:
  g1: {fails_when: "x1**2 - x2**3 - 3 > 0"}
  g2: {fails_when: "x1 + 8*x2 - 2 > 0"}
  g3: {fails_when: "4 - (x1 + 3)**2 - (x2 + 3)**2 > 0"}
system: {works_when: "(g1 | g2) & g3"}
