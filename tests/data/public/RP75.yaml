# Problem RP75 of TNO's black-box reliability challenge (Rozsas and Slobbe 2019), as otbenchmark has it.
name: RP75
variables:
  x1: {dist: normal, mean: 0, std: 1}
  x2: {dist: normal, mean: 0, std: 1}
components:
  g1: {fails_when: "x1*x2 - 3 > 0"}
system: {works_when: "g1"}
