"""A few numbers that stand for all of f: its sums with random signs, whose mean square is that of its norm."""

import numpy as np

from ...arrays import Floats
from ...forward_map.map import ForwardMap

SKETCHES = 8


class Sketch:
    """The signs are products of one for the position and one for the velocity, and do not depend on a split."""

    def __init__(self, forward: ForwardMap) -> None:
        grid, self._spatial = forward.discretisation.grid, forward.spatial
        by_position = _signs(grid.x_cells, 0).reshape(*grid.x_shape, SKETCHES)[forward.discretisation.patch]
        self._by_position, self._by_velocity = by_position.reshape(-1, SKETCHES), _signs(grid.w_cells, 1)

    def __call__(self, f: Floats) -> Floats:
        """Turn f[row, cell], in which more may follow the cells, into [row, sketch]. Collective over the patches."""
        shape = len(self._by_position), len(self._by_velocity)
        by_position = f[:, : shape[0] * shape[1]].reshape(-1, shape[1]) @ self._by_velocity
        return self._spatial.sum((by_position.reshape(len(f), -1, SKETCHES) * self._by_position).sum(axis=1))


def _signs(count: int, seed: int) -> Floats:
    bits = np.random.PCG64(seed).random_raw(count)[:, None] >> np.arange(SKETCHES, dtype=np.uint64)
    return np.asarray(1.0 - 2.0 * (bits & np.uint64(1)))
