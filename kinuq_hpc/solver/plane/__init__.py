"""Two velocities, by dimensional splitting of the one-dimensional step."""
