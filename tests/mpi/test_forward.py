"""Single solves that are shared over the ranks."""

import numpy as np
import pytest
from mpi4py import MPI

import kinuq_hpc
from kinuq_hpc import InputError

from ..study.test_forward import RELAXING, raises_late

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("count", [0, 1, 2, 700])
@pytest.mark.parametrize("overrides", [{"model.diffusion": raises_late}, {"scheme.stepper": "ssprk2"}])
def test_every_rank_gets_what_one_rank_gets(world, count, overrides):
    noise = np.resize([0.3, 0.1, np.nan, 0.25, -1, 0.35, 0.4, 0.3, 0.2, 0.22, 9], count) * np.linspace(1, 0.99, count)
    out, alone = (
        kinuq_hpc.forward(RELAXING, comm, overrides=overrides)(rate=1, noise=noise) for comm in (world, MPI.COMM_SELF)
    )
    assert out.ok.tolist() == alone.ok.tolist()
    assert world.allgather(out.failures) == [out.failures] * world.size
    for name, values in alone.observables.items():
        np.testing.assert_allclose(out.observables[name], values, rtol=1e-12, atol=1e-12)


def test_each_rank_solves_only_its_share(world):
    seen = set()

    def diffusion(noise):
        seen.update(np.ravel(noise))
        return noise

    model, noise = kinuq_hpc.forward(RELAXING, overrides={"model.diffusion": diffusion}), np.linspace(0.1, 0.4, 12)
    seen.clear()
    model(rate=1, noise=noise)
    assert sorted(seen) == noise[world.rank :: world.size].tolist()


def test_a_call_that_is_wrong_on_one_rank_is_refused_on_all(world):
    model, other = kinuq_hpc.forward(RELAXING), kinuq_hpc.forward(RELAXING, overrides={"time.end": 2})
    for wrong, message in ((0.3, "different inputs"), ([0.2, 0.2], "different inputs"), ("a", "noise: expected")):
        with pytest.raises(InputError, match=message):
            model(rate=1, noise=wrong if world.rank == 1 else 0.2)
    with pytest.raises(InputError, match="different inputs or models"):
        (other if world.rank == 1 else model)(rate=1, noise=0.2)
    if world.rank == 1:
        other.close()
    with pytest.raises(InputError, match="closed"):
        other(rate=1, noise=0.2)
    assert model(rate=1, noise=0.2).ok.all()


def test_groups_of_ranks_have_models_of_their_own(world):
    group = world.Split(world.rank % 2)
    rate = 1 + world.rank % 2 / 2
    out = kinuq_hpc.forward(RELAXING, group)(rate=rate, noise=[0.2, 0.3, 0.4])
    group.Free()
    np.testing.assert_allclose(out.observables["w_mean"][:, -1], np.exp(-rate), atol=0.05)
