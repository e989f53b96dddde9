"""The equation to be solved, for a batch of values of the random inputs. Knows nothing of schemes."""
