"""Means, probabilities, samples and paths of systems that switch at random."""
