"""What is decided in rational arithmetic, without any rounding."""
