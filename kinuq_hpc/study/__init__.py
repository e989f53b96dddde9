"""Joins the layers: from a case, through model, solver and estimator, to a result."""
