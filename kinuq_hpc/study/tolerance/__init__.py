"""From `accuracy.tolerance` to an order, cells, steps and a method's size that meet it at near the least cost."""
