# The problem axial-stressed-beam of OpenTURNS's benchmark collection, otbenchmark.
name: axial-stressed-beam
variables:
  R: {dist: lognormal, mean: 300, std: 30}
  F: {dist: normal, mean: 75000, std: 5000}
components:
  g1: {fails_when: "F/(100*pi) - R > 0"}
system: {works_when: "g1"}
