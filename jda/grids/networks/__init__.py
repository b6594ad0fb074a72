"""The grids and tables of described networks."""
