"""From a problem and a mesh to a sparse, scaled nonlinear program."""
