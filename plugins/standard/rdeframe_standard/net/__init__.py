"""The operator M of the power series, discretised on finitely many states."""
