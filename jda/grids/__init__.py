"""Problems on a grid: the meshes, and the tables of named settings and of networks."""
