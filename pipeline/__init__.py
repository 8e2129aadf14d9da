"""Everything that touches the world: files, clusters, solvers and the terminal."""
