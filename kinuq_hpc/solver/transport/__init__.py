"""Transport in x: df/dt + speed . grad_x f = 0."""
