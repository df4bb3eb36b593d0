"""First escapes of constant systems, and first passages."""
