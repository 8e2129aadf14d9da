# First-order reliability method: planes at the most probable points, checked against the model.
name: form
joint: bivariate      # or product: one most probable point for each G_i * G_j, as Youn and Wang do
check_calls: 256      # the most calls spent on checking the approximation; 0 leaves it unchecked
sensitivities: false
max_calls: null       # for each design
frugal: true          # false searches every component in full, and every design from the median
