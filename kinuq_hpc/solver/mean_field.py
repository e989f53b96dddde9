"""Mean fields: integrals of f over the velocities, convolved with a spatial kernel K.

Every rank convolves all of space, which is small beside its own part of f.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from ..arrays import Floats
from ..equation.equation import Moment
from ..equation.mass import MassBalance
from ..grid import Axis, Grid
from ..grid.compact import space_weights
from ..grid.decomposition import ONE_RANK, SpatialCommunicator
from . import multipole
from .kernels.convolution import convolve_rows, scratch_for

# Up to this reach in cells, the direct sum is as fast as the multipole method.
LONGEST_DIRECT_REACH = 300
# The end weights in space fade out as K comes to change by these parts of its peak within the first cell.
_UNRESOLVED = (0.3, 0.5)


class MeanField(ABC):
    """What one kernel[sample, distance, distance] makes of a batch. Arrays hold this rank's patch of `spatial`.

    K is scaled to a peak of 1, which rules out overflow; `peak[sample]` restores its size.
    At the fourth order an end of space cuts the sum off, so each cell stands for `volumes[sample, position]` cells.
    """

    # A density below this fraction of the largest one is lost in the convolution's round-off.
    resolution = 0.0

    def __init__(self, kernel: Floats, grid: Grid, samples: int, spatial: SpatialCommunicator) -> None:
        self._grid, self._spatial = grid, spatial
        self.peak = kernel.max(axis=(1, 2))
        self._scaled = np.divide(
            kernel, self.peak[:, None, None], out=np.ones(kernel.shape), where=self.peak[:, None, None] > 0
        )
        self.is_local = kernel.shape[1:] == (1, 1)
        self.volumes = None
        if not self.is_local and isinstance(weights := space_weights(grid), np.ndarray):
            change = np.abs(self._scaled[:, :2, :2] - self._scaled[:, :1, :1]).max(axis=(1, 2))
            self.volumes = 1 + np.outer(np.interp(change, _UNRESOLVED, (1, 0)), weights - 1)

    def convolve(self, values: Floats) -> Floats:
        """The scaled K * values[row, sample, position], which may be overwritten. Collective."""
        return values if self.is_local else self._own(self._convolve(self._whole(values)))

    def moments(self, moments: Sequence[Moment], integrals: Floats) -> Floats:
        """K * rho and then each moment, from rho and their integrals[row, sample, position] over w. Collective.

        A normalised moment stays within the range of its weight. It fades to 0 where K * rho does.
        """
        whole = integrals if self.is_local else self._convolve(self._whole(integrals))
        values = whole if self.is_local else self._own(whole)
        density = np.maximum(values[0], self.resolution * whole[0].max(axis=1, keepdims=True) if self.resolution else 0)
        density[density == 0] = np.inf
        for moment, row in zip(moments, values[1:], strict=True):
            if moment.is_normalised:
                row /= density
                moment.clip(row, self._grid)
            else:
                row *= self.peak[:, None]
        values[0] *= self.peak[:, None]
        return values

    @abstractmethod
    def of_uniform(self, mass: MassBalance) -> Floats:
        """A typical K * rho[sample], where the mass is spread evenly over space."""

    @abstractmethod
    def largest(self, mass: MassBalance, density: Floats) -> Floats:
        """About the largest K * rho for one sample's density[position], as [1]."""

    @abstractmethod
    def _convolve(self, whole: Floats) -> Floats: ...

    def _whole(self, values: Floats) -> Floats:
        if self._spatial.split.ranks > 1:
            whole = self._spatial.gather(values.reshape(-1, values.shape[2], 1), self._grid.x_shape)
            values = whole.reshape(*values.shape[:2], -1)
        return values if self.volumes is None else values * self.volumes

    def _own(self, whole: Floats) -> Floats:
        if self._spatial.split.ranks == 1:
            return whole
        shape = self._grid.x_shape
        own = whole.reshape(*whole.shape[:2], *shape)[:, :, *self._spatial.split.patch(shape)]
        return np.ascontiguousarray(own).reshape(*whole.shape[:2], -1)


class LineMeanField(MeanField):
    """A sum along a line that is as accurate in nearly empty regions as elsewhere, and can run in compiled code.

    `weights[sample, distance]` is for the sum of the two cells at that distance, or half that where they are one.
    A sample whose kernel reaches far has one of the `plans` instead, and weights that change nothing.
    """

    def __init__(self, kernel: Floats, grid: Grid, samples: int, spatial: SpatialCommunicator) -> None:
        super().__init__(kernel, grid, samples, spatial)
        weights = np.empty((samples, kernel.shape[1]))
        weights[:] = self._scaled[:, :, 0]
        weights[:, 0] /= 2
        if grid.x and 2 * (weights.shape[1] - 1) == grid.x.period:
            weights[:, -1] /= 2
        self._total, self._is_far = (
            2 * _trimmed(weights).sum(axis=1),
            weights[:, LONGEST_DIRECT_REACH + 1 :].any(axis=1),
        )
        weights[self._is_far, 0], weights[self._is_far, 1:] = 0.5, 0.0
        self.weights = _trimmed(weights)
        self.is_local = self.weights.shape[1] == 1 and not self._is_far.any()
        self._padded = scratch_for(0 if self.weights.shape[1] == 1 else grid.x_cells)

    @cached_property
    def plans(self) -> dict[int, Floats]:
        """The multipole method's plans, by sample."""
        kernels = np.broadcast_to(self._scaled[:, :, 0], (len(self.weights), self._scaled.shape[1]))
        return {int(sample): _plan(kernels[sample].tobytes(), self._grid.x) for sample in np.flatnonzero(self._is_far)}

    @cached_property
    def _scratch(self) -> Floats:
        return multipole.scratch_for(self._grid.x_cells)

    def of_uniform(self, mass: MassBalance) -> Floats:
        # Between two ends, no more of K than this can fall inside.
        cells = np.minimum(self._total, self._grid.x_cells)
        with np.errstate(over="ignore"):
            return np.asarray(self.peak * cells * mass.mean_density)

    def largest(self, mass: MassBalance, density: Floats) -> Floats:
        density = density if self._grid.is_periodic else np.concatenate([density, density[::-1]])
        cells = np.arange(len(density))
        weights = np.pad(self._scaled[0, :, 0], (0, len(density)))[np.minimum(cells, len(density) - cells)]
        convolved = np.fft.irfft(np.fft.rfft(density) * np.fft.rfft(weights), len(density))
        return np.asarray(self.of_uniform(mass) * (convolved.max() / convolved.mean()))

    def _convolve(self, whole: Floats) -> Floats:
        whole = np.ascontiguousarray(whole)
        if self.weights.shape[1] > 1:
            convolve_rows(whole.reshape(len(whole), -1), self.weights, self._padded, self._grid.is_periodic)
        for sample, plan in self.plans.items():
            for line in whole[:, sample]:
                multipole.multiply(plan, line, self._scratch)
        return whole


def _trimmed(weights: Floats) -> Floats:
    return np.ascontiguousarray(weights[:, : np.flatnonzero(weights.any(axis=0))[-1] + 1])


@lru_cache(maxsize=4)
def _plan(kernel: bytes, axis: Axis) -> Floats:
    """For a kernel[distance], which comes as bytes so that samples and batches with the same one share a plan."""
    apart = np.abs(np.arange(1 - axis.cells, axis.cells))
    entries = np.pad(np.frombuffer(kernel), (0, axis.cells))[np.minimum(apart, axis.period - apart)]
    return multipole.plan_for(entries, axis.cells, entries)


class FourierMeanField(MeanField):
    """An FFT over the plane. An axis with ends is padded with empty cells."""

    resolution = 1e-13

    def __init__(self, kernel: Floats, grid: Grid, samples: int, spatial: SpatialCommunicator) -> None:
        super().__init__(kernel, grid, samples, spatial)
        self._periods = tuple(axis.period if axis else 1 for axis in (grid.x, grid.x2))
        first, second = (np.minimum(np.arange(cells), cells - np.arange(cells)) for cells in self._periods)
        self._spectrum = np.fft.rfft2(self._scaled[:, first[:, None], second])

    def of_uniform(self, mass: MassBalance) -> Floats:
        uniform = np.full((1, 1, self._grid.x_cells), mass.mean_density)
        return np.asarray(self.peak * self._convolve(uniform)[0].mean(axis=1))

    def largest(self, mass: MassBalance, density: Floats) -> Floats:
        return np.asarray(self.peak * self._convolve(density[None, None]).max())

    def _convolve(self, whole: Floats) -> Floats:
        rows, columns = self._grid.x_shape
        spectrum = np.fft.rfft2(whole.reshape(*whole.shape[:2], rows, columns), self._periods) * self._spectrum
        convolved = np.fft.irfft2(spectrum, self._periods)[..., :rows, :columns]
        return np.ascontiguousarray(convolved).reshape(len(whole), -1, rows * columns)


def mean_field(kernel: Floats, grid: Grid, samples: int, spatial: SpatialCommunicator = ONE_RANK) -> MeanField:
    """The mean field of this kernel for a batch of this many samples, on this rank's patch of `spatial`."""
    kind = FourierMeanField if grid.is_planar and kernel.shape[1:] != (1, 1) else LineMeanField
    return kind(kernel, grid, samples, spatial)
