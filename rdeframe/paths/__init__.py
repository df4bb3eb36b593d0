"""Motions that carry paths on through their poles, and keep count."""
