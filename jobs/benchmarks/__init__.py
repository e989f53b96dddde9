"""Benchmarks of speed, memory and accuracy."""

# Overrides for a run that is timed for its own solves. What the error estimate adds has a benchmark of its own.
NO_ESTIMATE = {"accuracy": {"estimate": False}}
