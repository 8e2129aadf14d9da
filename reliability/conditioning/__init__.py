"""Reduce a problem to the plain ones that a method can take: with no time, no evidence and, for a method that takes
G to be smooth, no discrete variable or basic event.

By total probability, pf is the sum over *cases* of each one's probability times its own pf.

1. The states of the basic events leave some system of the other components. Each distinct one is a case, with its
   exact probability (`basic_events`).
2. With time, each component becomes its limit states at all times. With evidence, pf is the probability of failure
   and the evidence together, over that of the evidence (`evidence`).
3. Within that, each combination of the discrete variables' values is a case (`discrete_values`).
4. The method runs on each case, likeliest first, until those that are left could not add 1% to pf (`cases`).
   They are then added to the interval's upper end. If that takes too many, the status says so.

`conditioned` runs these steps within one budget of calls. Monte Carlo needs none of them.
"""
