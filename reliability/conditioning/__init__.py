"""Reduce a problem to the plain ones that a method can take, and combine their `Masses`.

1. With evidence, its probability is estimated first (`evidence`).
2. For a method that takes G to be smooth, the states of the basic events leave some system of the other components.
   Each distinct one is a *case*, with its exact probability (`basic_events`).
3. Each limit state at each time becomes a component, of a system that fails where the study's does and the evidence
   holds. What the method finds for that is divided by the probability of the evidence (`evidence`).
4. Within that, each combination of the discrete variables' values is a case too (`discrete_values`).
5. By total probability, pf is the sum of each case's probability times its own pf. The method runs on the likeliest
   first, until those that are left could not add 1% to pf. They are then added to the interval's upper end (`cases`).
6. On formulas, a sampling method runs again for the early times that its samples did not resolve (`early_times`).

`conditioned` runs these steps within one budget of calls.
"""
