"""What is said of each response: its moments, quantiles, exceedance curve and Sobol indices, with their intervals.

`figures` reads the first three from weighted samples, or from the bins of Monte Carlo's `histograms`. `sobol_indices`
draws samples of its own, of the `groups` of variables that are independent.
"""
