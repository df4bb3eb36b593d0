"""Rare escapes, from weighted paths that are split as they come nearer to one."""
