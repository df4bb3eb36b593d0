"""First passages: when a state first reaches a limit."""
