"""Monte Carlo as a stream of tasks, each a range of samples, with a stored chunk for each task."""
