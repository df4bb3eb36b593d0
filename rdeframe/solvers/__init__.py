"""What a solver is, and how plugins are found, loaded and selected."""
