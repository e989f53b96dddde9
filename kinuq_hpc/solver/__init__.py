"""Advances a batch of deterministic problems. Knows nothing of sampling, MPI or files.

A batch's state is one array f[w, sample, x]. Its last two axes are the *lanes*: each lane is
one tridiagonal system in w, and the processor's vector units run along them.
"""
