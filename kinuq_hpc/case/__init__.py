"""Reads and validates what the user asks for. Knows nothing of numerics."""
