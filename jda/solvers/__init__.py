"""How a problem is solved: annealing, refinement, structured maps and the baselines."""
