"""First poles of many systems of one shape, with a matrix for each lane."""
