# Wang, Hu and Youn (2011), section 4.1, with the permuted labels of its Tables 1 and 2 put right.
# The surface-to-volume ratio is not printed there; it is the flat-head formula of Wagner and Papalambros.
name: engine
description: Internal combustion engine, nine constraints in series
variables:
  b: {dist: normal, mean: mu_b, std: 0.4}  # cylinder bore, mm
  d_I: {dist: normal, mean: mu_d_I, std: 0.15}  # intake valve diameter, mm
  d_E: {dist: normal, mean: mu_d_E, std: 0.15}  # exhaust valve diameter, mm
  c_r: {dist: normal, mean: mu_c_r, std: 0.05}  # compression ratio
  w: {dist: normal, mean: mu_w, std: 0.25}  # speed at peak power, 1000 rpm
constants:
  V: 1.859e6  # displacement, mm^3
  Q: 43958  # heating value of the fuel, kJ/kg
  C_s: 0.44  # port discharge coefficient
  N_c: 4  # cylinders
define:
  surface_to_volume: 0.83*(8 + 4*c_r + 1.5*(c_r - 1)*pi*N_c/V*b**3)/((2 + c_r)*b)
  efficiency: 0.8595*(1 - c_r**-0.33) - surface_to_volume
components:
  bore_wall:
    fails_when: 1.2*N_c*b > 400
  engine_height:
    fails_when: sqrt(8*V/(200*pi*N_c)) > b
  valve_geometry:
    fails_when: d_I + d_E > 0.82*b
  exhaust_too_small:
    fails_when: d_E < 0.83*d_I
  exhaust_too_large:
    fails_when: d_E > 0.89*d_I
  mach_index:
    fails_when: 9.428e-5*4*V/(pi*N_c)*w/d_I**2 > 0.6*C_s
  knock:
    fails_when: 0.045*b + c_r > 13.2
  converter_speed:
    fails_when: w > 6.5
  fuel_economy:
    fails_when: 230.5*Q*efficiency < 3.6e6
system: series
design_points:
  mu_b: [82.1025, 82.3987, 82.5511, 82.677, 82.8234, 82.875, 82.9204, 82.9977]
  mu_d_I: [35.8039, 36.1754, 36.363, 36.5187, 36.7006, 36.7655, 36.8222, 36.9197]
  mu_d_E: [30.3274, 30.4835, 30.5676, 30.6334, 30.7121, 30.7407, 30.7657, 30.8084]
  mu_c_r: [9.3397, 9.3684, 9.3811, 9.392, 9.4049, 9.4096, 9.4137, 9.4204]
  mu_w: [5.2827, 5.5983, 5.755, 5.8901, 5.9498, 5.9754, 5.9772, 5.9795]
