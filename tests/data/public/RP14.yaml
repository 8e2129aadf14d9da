# Problem RP14 of TNO's reliability challenge (rprepo.readthedocs.io), as OpenTURNS's otbenchmark has it.
name: RP14
variables:
  x1: {dist: uniform, mean: 75, std: 2.886751345948129}
  x2: {dist: normal, mean: 39, std: 0.1}
  x3: {dist: gumbel_max, mean: 1500, std: 350}
  x4: {dist: normal, mean: 400, std: 0.1}
  x5: {dist: normal, mean: 250000, std: 35000}
components:
  g1: {fails_when: "32/(pi*x2**3)*sqrt(x3**2*x4**2/16 + x5**2) - x1 > 0"}
system: {works_when: "g1"}
