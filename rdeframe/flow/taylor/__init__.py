"""Batched Taylor steps for small systems."""
