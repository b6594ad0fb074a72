"""The grids and tables of the named settings."""
