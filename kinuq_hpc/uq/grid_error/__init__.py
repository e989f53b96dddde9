"""The error that the grid and the step leave, estimated from solves on coarser grids."""
