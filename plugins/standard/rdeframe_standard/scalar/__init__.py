"""The backward equation of a scalar switched system, by discontinuous Galerkin elements in an angle."""
