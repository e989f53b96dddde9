"""The collision step in w: df/dt = div_w [B f + grad_w (D f)]."""
