"""From values of the random inputs to each solve's fields and observables. Knows nothing of how points are chosen."""
