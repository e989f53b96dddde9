"""Ranks, reductions and failures. The only place that imports mpi4py; knows nothing of equations."""
