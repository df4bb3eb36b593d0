"""The flow of a system whose coefficients vary with time."""
