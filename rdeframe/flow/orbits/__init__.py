"""Whole orbits of a constant system, with errors from the start: states at any times, and all the poles."""
