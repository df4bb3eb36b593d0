"""The long run of any switched system, from time averages along independent paths."""
