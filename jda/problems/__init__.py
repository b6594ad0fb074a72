"""What is asked: sources, noises, targets and power limits. Nothing here knows of solvers."""
