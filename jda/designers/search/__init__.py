"""Codes that are annealed on grids, with their baselines and their finishing."""
