"""Transfers between grids at the fourth order, against a field that is known everywhere."""

import numpy as np
import pytest

from kinuq_hpc.forward_map.fields import Fields
from kinuq_hpc.grid import REFLECTING, Axis, Grid
from kinuq_hpc.grid.compact import CompactAxis
from kinuq_hpc.grid.decomposition import ONE_RANK
from tests.support import periodic


def field_on(x_cells, w_cells, ends=(-1, 1.5), has_walls=False):
    x = Axis(0, 4, x_cells, (REFLECTING, REFLECTING)) if has_walls else periodic(0, 4, x_cells)
    grid = Grid(CompactAxis(*ends, w_cells), x)
    f = np.exp(np.sin(np.pi * x.centres[:, None] / 2 + 1) - 2 * (grid.w.centres - 0.4) ** 2)
    return Fields(grid, ONE_RANK.split, "f"), f.reshape(1, -1)


@pytest.mark.parametrize("ends", [(-1, 1.5), (-3, 4)], ids=["walls", "tails"])
@pytest.mark.parametrize("ratio", [1.5, 2])
def test_exact_fields_on_two_grids_are_no_distance_apart(ratio, ends):
    (fine, f), (coarse, g) = field_on(48, 96, ends), field_on(int(48 / ratio), int(96 / ratio), ends)
    assert fine.distances(f, coarse, g, ONE_RANK) < 2e-9


def test_a_spike_is_compared_by_its_mass():
    (fine, f), (coarse, g) = field_on(8, 40), field_on(4, 20)
    f, g = np.zeros((8, 40)), np.zeros((4, 20))
    f[:, 20], g[:, 10] = 2, 1
    assert fine.distances(f.reshape(1, -1), coarse, g.reshape(1, -1), ONE_RANK) < 0.2  # its interpolant alone rings


def test_refining_is_of_fourth_order():
    errors = []
    for cells in (16, 32):
        (fine, f), (coarse, g) = field_on(2 * cells, 2 * cells - 1), field_on(cells, cells)
        errors.append(np.abs(next(fine.refined(g, coarse, ONE_RANK)) - f).mean())
    assert errors[1] < min(errors[0] / 14, 5e-5)


def test_refining_keeps_the_mass_of_any_field():
    random = np.random.default_rng(0)
    for x_cells, w_cells, has_walls in random.integers((4, 12, 0), (40, 40, 2), (20, 3)).tolist():
        fine, _ = field_on(x_cells, w_cells, has_walls=has_walls)
        coarse, g = field_on(max(4, -(-x_cells // 2)), -(-w_cells // 2), has_walls=has_walls)
        g = random.random(g.shape)
        mass = fine.fractions(next(fine.refined(g, coarse, ONE_RANK)), ONE_RANK).sum()
        assert mass == pytest.approx(coarse.fractions(g, ONE_RANK).sum(), rel=1e-13)
