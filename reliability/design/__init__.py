"""The best design that meets limits on its probabilities of failure.

1. Far from the optimum a probability is flat at 0 or 1. So several starts are first optimised on a rough beta, which
   the limit states give at any design (`rough`).
2. From the best of those, the probabilities come from one set of importance samples, with a smoothed indicator of
   failure. That makes beta smooth in the design (`smooth`). The samples are fitted anew until the design settles.
3. SciPy's SLSQP does each of these optimisations (`programming`), and integer or listed values are found by branch and
   bound around it (`search`).
4. The pipeline verifies the design on samples that the search has not seen. Where they disagree, it shifts each beta by
   the difference and solves again.

With a costly model, steps 1 to 3 run on one Kriging surrogate of variables and parameters (`learning`).
"""
