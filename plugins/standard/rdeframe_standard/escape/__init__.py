"""First escapes of constant systems."""
