"""Random paths, and statistics of their escape times."""
