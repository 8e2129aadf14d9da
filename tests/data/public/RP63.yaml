# Problem RP63 of TNO's reliability challenge (rprepo.readthedocs.io), as OpenTURNS's otbenchmark has it.
name: RP63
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
  x11: *standard
  x12: *standard
  x13: *standard
  x14: *standard
  x15: *standard
  x16: *standard
  x17: *standard
  x18: *standard
  x19: *standard
  x20: *standard
  x21: *standard
  x22: *standard
  x23: *standard
  x24: *standard
  x25: *standard
  x26: *standard
  x27: *standard
  x28: *standard
  x29: *standard
  x30: *standard
  x31: *standard
  x32: *standard
  x33: *standard
  x34: *standard
  x35: *standard
  x36: *standard
  x37: *standard
  x38: *standard
  x39: *standard
  x40: *standard
  x41: *standard
  x42: *standard
  x43: *standard
  x44: *standard
  x45: *standard
  x46: *standard
  x47: *standard
  x48: *standard
  x49: *standard
  x50: *standard
  x51: *standard
  x52: *standard
  x53: *standard
  x54: *standard
  x55: *standard
  x56: *standard
  x57: *standard
  x58: *standard
  x59: *standard
  x60: *standard
  x61: *standard
  x62: *standard
  x63: *standard
  x64: *standard
  x65: *standard
  x66: *standard
  x67: *standard
  x68: *standard
  x69: *standard
  x70: *standard
  x71: *standard
  x72: *standard
  x73: *standard
  x74: *standard
  x75: *standard
  x76: *standard
  x77: *standard
  x78: *standard
  x79: *standard
  x80: *standard
  x81: *standard
  x82: *standard
  x83: *standard
  x84: *standard
  x85: *standard
  x86: *standard
  x87: *standard
  x88: *standard
  x89: *standard
  x90: *standard
  x91: *standard
  x92: *standard
  x93: *standard
  x94: *standard
  x95: *standard
  x96: *standard
  x97: *standard
  x98: *standard
  x99: *standard
  x100: *standard
components:
  g1:
    fails_when: >-
      x1 + 4.5 - 0.1*(x2**2 + x3**2 + x4**2 + x5**2 + x6**2 + x7**2 + x8**2 + x9**2 + x10**2 + x11**2 + x12**2 +
      x13**2 + x14**2 + x15**2 + x16**2 + x17**2 + x18**2 + x19**2 + x20**2 + x21**2 + x22**2 + x23**2 + x24**2 +
      x25**2 + x26**2 + x27**2 + x28**2 + x29**2 + x30**2 + x31**2 + x32**2 + x33**2 + x34**2 + x35**2 + x36**2 +
      x37**2 + x38**2 + x39**2 + x40**2 + x41**2 + x42**2 + x43**2 + x44**2 + x45**2 + x46**2 + x47**2 + x48**2 +
      x49**2 + x50**2 + x51**2 + x52**2 + x53**2 + x54**2 + x55**2 + x56**2 + x57**2 + x58**2 + x59**2 + x60**2 +
      x61**2 + x62**2 + x63**2 + x64**2 + x65**2 + x66**2 + x67**2 + x68**2 + x69**2 + x70**2 + x71**2 + x72**2 +
      x73**2 + x74**2 + x75**2 + x76**2 + x77**2 + x78**2 + x79**2 + x80**2 + x81**2 + x82**2 + x83**2 + x84**2 +
      x85**2 + x86**2 + x87**2 + x88**2 + x89**2 + x90**2 + x91**2 + x92**2 + x93**2 + x94**2 + x95**2 + x96**2 +
      x97**2 + x98**2 + x99**2 + x100**2) > 0
system: {works_when: "g1"}
