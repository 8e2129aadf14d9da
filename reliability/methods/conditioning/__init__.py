"""Keep discrete variables and basic events away from the methods that would smooth over them.

By total probability, pf is the sum over *cases* of each one's probability times its own pf.

1. The states of the basic events leave some system of the other components. Each distinct one is a case, with its
   exact probability (`basic_events`).
2. Within that, each combination of the discrete variables' values is a case (`discrete_values`).
3. The method runs on each case, likeliest first, until those that are left could not add 1% to pf (`cases`).
   They are then added to the interval's upper end. If that takes too many, the status says so.
"""
