# Second-order reliability method: quadratics at the most probable points, checked against the model.
name: sorm
joint: bivariate      # or product: one most probable point for each G_i * G_j, as Youn and Wang do
check_calls: 256      # the most calls spent on checking the approximation; 0 leaves it unchecked
sensitivities: false
formula: chi_squared  # or breitung
max_calls: null       # for each design
frugal: true          # false searches every component in full, and every design from the median
