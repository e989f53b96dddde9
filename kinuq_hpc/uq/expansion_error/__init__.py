"""What a quadrature or an expansion leaves out: where to look for it, and how large it is."""
