"""The backward equation of a scalar switched system, on Radau elements in an angle."""
