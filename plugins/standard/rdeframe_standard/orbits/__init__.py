"""Trajectories, poles and escape maps."""
