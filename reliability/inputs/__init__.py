"""Random inputs: marginals, the Nataf transform and random streams."""
