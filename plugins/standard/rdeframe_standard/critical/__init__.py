"""Critical parameters."""
