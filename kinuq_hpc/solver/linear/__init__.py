"""The linear systems of an implicit step, and PETSc, which solves them."""
