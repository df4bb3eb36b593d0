"""The arguments that a state never escapes, and that a switched path is trapped."""
