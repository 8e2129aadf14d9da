"""FORM and SORM: each limit state is replaced by its expansion at its most probable points (mpps).

1. For a model, measure the noise in G, and choose the steps of differences to suit it (`differences`).
2. For each component, search from the median for the point of G = 0 nearest the origin of standard normal space
   (`search`). It stops when G is 0 and the point lies along the gradient. Leave a saddle, and probe a sphere for
   further failure regions (`explore`). All components search side by side, and share their calls (`lockstep`).
   Of many components, only those that matter get all this (`screening`).
3. Each mpp gives a plane. SORM moves the plane until it holds the probability of the mpp's quadratic (`component`).
   Components that must fail together are expanded again, at the mpp of that event (`corners`).
4. pf is the multinormal probability of the system of those planes (`linearised`, `approximation`).
   With time or evidence, the same planes give each earlier time and each component (`by_component`).
5. Gather the places where the model is known to differ (`disagreements`), and sample it there and near the limit state
   (`check`). Unless that confirms pf, the status is `unreliable` (`verification`). `analysis` runs all these steps.

Sources: Hasofer and Lind (1974) and Rackwitz and Fiessler (1978) for the search; Hohenbichler and Rackwitz (1983) for
systems of planes; Breitung (1984); Yoo, Lee and Cho for the chi-squared formula and the `sensitivity` of both methods.
Our own are the search for further mpps, the test of a quadratic's far branch, and step 5.
"""
