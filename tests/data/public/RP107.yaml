# Problem RP107 of TNO's reliability challenge (rprepo.readthedocs.io), as OpenTURNS's otbenchmark has it.
name: RP107
variables:
  x1: &standard {dist: normal, mean: 0, std: 1}
  x2: *standard
  x3: *standard
  x4: *standard
  x5: *standard
  x6: *standard
  x7: *standard
  x8: *standard
  x9: *standard
  x10: *standard
components:
  g1: {fails_when: "x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8 + x9 + x10 - 5*sqrt(10) > 0"}
system: {works_when: "g1"}
