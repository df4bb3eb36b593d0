"""Means from paths that share evenly spread random numbers."""
