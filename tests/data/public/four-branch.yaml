# The problem four-branch of OpenTURNS's benchmark collection, otbenchmark.
name: four-branch
variables:
  x1: {dist: normal, mean: 0, std: 1}
  x2: {dist: normal, mean: 0, std: 1}
components:
  g1: {fails_when: "(x1 + x2)/sqrt(2) - 0.1*(x1 - x2)**2 - 3 > 0"}
  g2: {fails_when: "-(x1 + x2)/sqrt(2) - 0.1*(x1 - x2)**2 - 3 > 0"}
  g3: {fails_when: "x2 - x1 - 7/sqrt(2) > 0"}
  g4: {fails_when: "x1 - x2 - 7/sqrt(2) > 0"}
system: {works_when: "g1 & g2 & g3 & g4"}
