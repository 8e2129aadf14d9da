# Problem RP55 of TNO's reliability challenge (rprepo.readthedocs.io), as OpenTURNS's otbenchmark has it.
name: RP55
variables:
  x1: {dist: uniform, mean: 0, std: 0.5773502691896258}
  x2: {dist: uniform, mean: 0, std: 0.5773502691896258}
components:
  g1: {fails_when: "(x1 - x2)/sqrt(2) - 0.6*(x1 - x2)**4 - 0.2 > 0"}
  g2: {fails_when: "(x2 - x1)/sqrt(2) - 0.6*(x1 - x2)**4 - 0.2 > 0"}
  g3: {fails_when: "x2 - x1 + 2.2 - 5/sqrt(2) > 0"}
  g4: {fails_when: "x1 - x2 + 2.2 - 5/sqrt(2) > 0"}
system: {works_when: "g1 & g2 & g3 & g4"}
