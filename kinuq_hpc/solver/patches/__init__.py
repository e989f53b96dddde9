"""Steps on a patch of space, whose edges may be walls, inflows or other ranks' patches."""

from .line import LineSolver, touch_kernels

__all__ = ["LineSolver", "touch_kernels"]
