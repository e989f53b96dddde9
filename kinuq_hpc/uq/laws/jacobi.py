"""From a discrete measure to its recurrence, and from a recurrence to its Gauss rule.

A recurrence is kept as one array of `terms`: shift 0, scale 0, shift 1, scale 1, ... The first m terms depend on the
first m moments alone, so a law with few moments simply has few terms.
"""

import numpy as np
import scipy.linalg

from ...arrays import Floats

_EPSILON = float(np.finfo(float).eps)
_TOLERATED_OVERLAP = 1e-12


def lanczos(points: Floats, root_weights: Floats, steps: int) -> tuple[Floats, Floats]:
    """Return up to 2 * steps terms, and vectors[k, point]: orthonormal polynomial k times the root of the weight.

    The sums avoid BLAS, whose rounding depends on its threads: every rank must get the same bits.
    """
    vectors = np.empty((steps + 1, len(points)))
    vectors[0] = root_weights / _norm(root_weights)
    terms: list[float] = []
    # A vector that overlaps an earlier one overlaps this blend of them all, which is far cheaper to test.
    blend, repairing = np.zeros(len(points)), False
    for k in range(steps):
        residual = points * vectors[k]
        if k:
            residual -= terms[-1] * vectors[k - 1]
        terms.append(float((residual * vectors[k]).sum()))
        residual -= terms[-1] * vectors[k]
        blend += (2 + np.sin(k * k)) * vectors[k]
        scale = _norm(residual)
        overlaps = abs((residual * blend).sum()) > _TOLERATED_OVERLAP * scale
        if overlaps or repairing:  # two vectors in a row, or the recurrence brings the overlap straight back
            scale = _orthogonalise(residual, vectors[: k + 1])
        repairing = overlaps and not repairing
        if scale == 0 or k + 1 == len(points):
            return np.array(terms), vectors[: k + 1]
        terms.append(scale)
        vectors[k + 1] = residual / scale
    return np.array(terms), vectors


def _norm(vector: Floats) -> float:
    return float(np.sqrt((vector * vector).sum()))


def _orthogonalise(vector: Floats, basis: Floats) -> float:
    """Orthogonalise `vector` to `basis` in place. Return the norm that is left, which is 0 if the basis spans it."""
    norm = _norm(vector)
    for _ in range(3):
        vector -= np.einsum("k,kp->p", np.einsum("kp,p->k", basis, vector), basis)
        before, norm = norm, _norm(vector)
        if norm > before / 2:
            return norm
    return 0.0


def golub_welsch(diagonal: Floats, off_diagonal: Floats) -> tuple[Floats, Floats]:
    """Return the Gauss rule of a Jacobi matrix, with even the smallest weight accurate relative to itself."""
    if len(diagonal) == 1:
        return diagonal.copy(), np.ones(1)
    # Bisection to the last bit finds the small eigenvalues of a graded matrix, which the other drivers lose.
    nodes = scipy.linalg.eigvalsh_tridiagonal(diagonal, off_diagonal, lapack_driver="stebz", tol=1e-300)
    with np.errstate(all="ignore"):  # a rule out of range is for the caller to refuse
        vectors = _eigenvectors(diagonal[:, None] - nodes, off_diagonal)
        weights = vectors[0] ** 2 / (vectors**2).sum(axis=0)
    if abs(weights.sum() - 1) > _TOLERATED_OVERLAP:
        # Nodes that nearly coincide have overlapping vectors. QR keeps them apart, but loses the small weights.
        first = scipy.linalg.eigh_tridiagonal(diagonal, off_diagonal, lapack_driver="stev")[1][0]
        weights = np.where(weights > _EPSILON, first**2, weights)
    return nodes, weights


def _eigenvectors(shifted: Floats, off_diagonal: Floats) -> Floats:
    """Find eigenvectors[component, node] by twisted factorisation: products of ratios, from the largest outwards."""
    down, up = _pivots(shifted, off_diagonal), _pivots(shifted[::-1], off_diagonal[::-1])[::-1]
    twist = np.abs(down + up - shifted).argmin(axis=0)
    before_twist = np.arange(len(off_diagonal))[:, None] < twist
    vectors = np.ones_like(shifted)
    vectors[:-1] *= np.where(before_twist, -off_diagonal[:, None] / down[:-1], 1)[::-1].cumprod(axis=0)[::-1]
    vectors[1:] *= np.where(before_twist, 1, -off_diagonal[:, None] / up[1:]).cumprod(axis=0)
    return vectors


def _pivots(shifted: Floats, off_diagonal: Floats) -> Floats:
    pivots = shifted.copy()
    for k, coupling in enumerate(off_diagonal):
        pivots[k, pivots[k] == 0] = _EPSILON**2 * coupling  # the middle node of a symmetric law
        pivots[k + 1] -= coupling * (coupling / pivots[k])
    return pivots
