"""Figures and the HTML page, from a result file alone. Nothing here needs MPI or a display."""
