"""Sweeps, here or under Slurm. Knows nothing of numerics."""
