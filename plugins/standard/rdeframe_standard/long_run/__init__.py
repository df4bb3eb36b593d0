"""The rate of poles and the Lyapunov exponent of systems that switch at random."""
