"""The fields whose statistics a result stores, laid end to end in one vector for each sample.

The first is f, or else its marginal. A field with axes in space has this rank's patch; the marginal is whole.
Both hold values of f at the centres, not the solver's state.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, slices
from ..grid import Axis, Grid
from ..grid.compact import CompactAxis, is_compact, space_weights
from ..grid.decomposition import Block, Decomposition, Layout, SpatialCommunicator
from ..grid.nodes import beside_nodes, ends_with_nodes, pooled
from ..grid.transfer import blended, refine, restrictions

_SHARES_THAT_HIDE = 0.15, 0.35
_VALUES_AT_ONCE = 2**16


def by_sample(f: Floats) -> Floats:
    """Turn the solver's f[w, sample, x] into f[sample, cell], with cells in the result's order."""
    return f.transpose(1, 2, 0).reshape(f.shape[1], -1)


def by_velocity(values: Floats, grid: Grid) -> Floats:
    """Turn values[sample, cell] into the solver's values[w, sample, x]."""
    return np.ascontiguousarray(values.reshape(len(values), -1, grid.w.cells).transpose(2, 0, 1))


def write_by_sample(values: Floats, rows: Floats) -> None:
    """Write values[k, sample, position] into rows[sample, (position, k)], without the copy that reshaping may make."""
    strides = rows.strides[0], len(values) * rows.itemsize, rows.itemsize
    np.lib.stride_tricks.as_strided(rows, (*values.shape[1:], len(values)), strides)[:] = values.transpose(1, 2, 0)


def weighted_in_space(f: Floats, grid: Grid, spatial: SpatialCommunicator) -> Floats:
    """Return f[velocity, sample, position] times its `space_weights`, scaled to keep its mass. Collective."""
    if grid.is_periodic or not is_compact(grid):
        return f
    weighted = f * space_weights(grid, spatial.split.patch(grid.x_shape))
    kept, found = spatial.sum(np.array([own.sum(axis=(0, 2)) for own in (f, weighted)]))
    return np.asarray(weighted * np.divide(kept, found, out=np.ones_like(kept), where=found > 0)[:, None])


@dataclass(frozen=True)
class _Field:
    name: str
    space: tuple[int, ...]  # this rank's cells along each axis
    rest: tuple[int, ...]

    @property
    def width(self) -> int:
        return math.prod(self.rest)

    @property
    def size(self) -> int:
        return math.prod(self.space) * self.width


class Fields:
    def __init__(self, grid: Grid, split: Decomposition, store: str) -> None:
        self._grid, self._patch = grid, split.patch(grid.x_shape)
        space = tuple(own.stop - own.start for own in self._patch[: len(grid.space)])
        velocities = tuple(axis.cells for axis in grid.velocity.values())
        self._fields = [_Field("f", space, velocities)] if store == "f" else []
        if grid.x and (grid.is_planar or store == "moments"):
            self._fields += [
                _Field("marginal", (), velocities),
                _Field("density", space, ()),
                _Field("momentum", space, (2,) if grid.is_planar else ()),
            ]
        self._distributions = ("f",) if store == "f" else ("marginal", "density")
        self.size, self.leading = sum(field.size for field in self._fields), self._fields[0].size
        self.packed_size = sum(field.width for field in self._fields)
        self.layout: Layout = tuple(
            Block(*(grid.x_shape if field.space else (0, 0)), field.width) for field in self._fields
        )

    def write(self, f: Floats, marginal: Floats, vectors: Floats) -> None:
        """Write the fields of a state f[velocity, sample, position] and its marginal into vectors[sample, :]."""
        for field, part in self._parts(vectors):
            write_by_sample(self._values(field.name, f, marginal), part)

    def marginal(self, f: Floats, spatial: SpatialCommunicator) -> Floats:
        """Return the integral over space of a state f[velocity, sample, position]. Collective."""
        return spatial.sum(weighted_in_space(f, self._grid, spatial).sum(axis=2) * self._grid.dx)

    def pack(self, f: Floats) -> Floats:
        """Return one cell of each field as [sample, value], for an f[velocity, sample, 1] that is uniform in x."""
        marginal = f[:, :, 0] * (self._grid.dx * self._grid.x_cells)
        return np.concatenate([self._values(field.name, f, marginal)[:, :, 0].T for field in self._fields], axis=1)

    def unpack(self, packed: Floats, vectors: Floats) -> None:
        start = 0
        for field, part in self._parts(vectors):
            part[:] = np.tile(packed[..., start : (start := start + field.width)], math.prod(field.space))

    def named(self, vectors: Floats) -> dict[str, Floats]:
        return {field.name: part.reshape(-1, *field.space, *field.rest) for field, part in self._parts(vectors)}

    def weights(self) -> dict[str, Floats]:
        """Return the quadrature weights of each velocity that has unequal ones, by their name in a result."""
        axes = self._grid.velocity.items()
        return {f"{name}_weights": axis.weights * axis.volumes for name, axis in axes if np.ptp(axis.volumes)}

    def fractions(self, vectors: Floats, spatial: SpatialCommunicator) -> Floats:
        """Return the mass at each velocity, as [vector, velocity]."""
        (field, part), *_ = self._parts(vectors)
        sums = part.reshape(len(part), -1, field.width).sum(axis=1)
        return (spatial.sum(sums * self._grid.dx) if field.space else sums) * (self._grid.dw * self._grid.volumes)

    def refined(self, vectors: Floats, coarse: "Fields", spatial: SpatialCommunicator) -> Iterator[Floats]:
        """Yield a coarser grid's fields on this one. Each is gathered whole, at a sixteenth of the size or less."""
        for field, (source, part) in zip(self._fields, coarse._parts(vectors), strict=True):
            if source.space:
                whole = spatial.gather(part.reshape(len(part), -1, source.width), coarse._grid.x_shape)
                values = whole.reshape(*whole.shape[:3], *source.rest)
                smooth = self._smooth_axes(field, 2)
                yield refine(values, (*self._grid.x_shape, *field.rest), self._patch, smooth).reshape(len(part), -1)
            else:
                yield refine(part.reshape(-1, *source.rest), field.rest, (), self._smooth_axes(field, 0)).reshape(
                    len(part), -1
                )

    def distances(self, vectors: Floats, coarse: "Fields", others: Floats, spatial: SpatialCommunicator) -> Floats:
        """Return each vector's relative L1 distance from a `coarse` grid's, in f or else in its marginal or density."""
        distances = np.zeros(len(vectors))
        for (field, rows), (target, coarse_rows) in zip(self._parts(vectors), coarse._parts(others), strict=True):
            if field.name not in self._distributions:
                continue
            own, theirs = self._patch[: len(field.space)], (slice(None), *coarse._patch[: len(field.space)])
            fine_shape = (*self._grid.x_shape[: len(field.space)], *field.rest)
            shape = (*coarse._grid.x_shape[: len(field.space)], *target.rest)
            over_patches, smooth = (
                spatial.sum if field.space else np.asarray,
                self._smooth_axes(field, len(field.space)),
            )
            for some in slices(len(rows), max(1, _VALUES_AT_ONCE // math.prod(fine_shape))):
                values = rows[some].reshape(-1, *field.space, *field.rest)
                interpolated, averaged = over_patches(restrictions(values, fine_shape, shape, own, smooth))
                candidates, averaged = [blended(interpolated, averaged, bool(smooth))[theirs]], averaged[theirs]
                other = coarse_rows[some].reshape(averaged.shape)
                has_nodes = bool(field.rest) and any(any(ends_with_nodes(own)) for own in self._grid.velocity.values())
                if has_nodes:
                    parts = [averaged, averaged - other, pooled(averaged - other, self._grid)]
                    parts.append(beside_nodes(other, coarse._grid))
                else:
                    if smooth:  # a bump about a cell wide is solved far better than interpolated, but its root is wider
                        roots = over_patches(restrictions(np.cbrt(values), fine_shape, shape, own, smooth))
                        candidates.append(roots[0][theirs] ** 3)
                    parts = [candidates[0], *(restricted - other for restricted in candidates)]
                size, *apart = over_patches(np.abs(parts).reshape(len(parts), len(other), -1).sum(axis=2))
                shares = np.array(apart) / np.maximum(size, np.finfo(float).tiny)
                relative = _beside_a_node(*shares) if has_nodes else shares.min(axis=0)
                distances[some] = np.maximum(distances[some], relative)
        return distances

    def relative_norms(self, vectors: Floats, references: Floats, spatial: SpatialCommunicator) -> Floats:
        """Return each vector's L1 norm over that of its reference, in f or else in its marginal or density."""
        norms = np.zeros(len(vectors))
        for (field, rows), (_, others) in zip(self._parts(vectors), self._parts(references), strict=True):
            if field.name in self._distributions:
                sums = np.array([[np.abs(row).sum() for row in part] for part in (rows, others)])
                size, reference = spatial.sum(sums) if field.space else sums
                norms = np.maximum(norms, size / np.maximum(reference, np.finfo(float).tiny))
        return norms

    def _smooth_axes(self, field: _Field, space: int) -> list[Axis | None]:
        """Return the axes along which a field is of high order, as `transfer` takes them, after so many of space."""
        grid = self._grid
        velocities = [axis if isinstance(axis, CompactAxis) else None for axis in grid.velocity.values()]
        rest = velocities if field.name in ("f", "marginal") else [None] * len(field.rest)
        return [*(grid.x, grid.x2)[:space], *rest] if grid.has_volumes else []

    def _values(self, name: str, f: Floats, marginal: Floats) -> Floats:
        """Return one field as [width, sample, position]."""
        if name == "f":
            return self._grid.point_values(f)
        if name == "marginal":
            return self._grid.point_values(marginal)[:, :, None]
        factors = [np.ones(len(f))] if name == "density" else [w.ravel() for w in self._grid.velocities.values()]
        return np.stack([np.einsum("v,vsx->sx", factor * self._grid.dw, f) for factor in factors])

    def _parts(self, vectors: Floats) -> Iterator[tuple[_Field, Floats]]:
        start = 0
        for field in self._fields:
            yield field, vectors[..., start : (start := start + field.size)]


def _beside_a_node(plain: Floats, of_pooled: Floats, share: Floats) -> Floats:
    """Take the distance of pooled cells; but the plain one if their `share` of f is enough to hide its shape."""
    return np.asarray(np.maximum(of_pooled, plain * np.interp(share, _SHARES_THAT_HIDE, (0, 1))))
