"""Systems whose coefficients vary with time."""
