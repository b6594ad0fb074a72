"""The plan of a design, and the search of `auto`."""
