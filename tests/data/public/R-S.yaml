# The problem R-S of OpenTURNS's benchmark collection, otbenchmark.
name: R-S
variables:
  R: {dist: normal, mean: 4, std: 1}
  S: {dist: normal, mean: 2, std: 1}
components:
  g1: {fails_when: "S - R > 0"}
system: {works_when: "g1"}
