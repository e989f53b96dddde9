"""The implicit velocity step as a PETSc KSP. Import it only after `start_linear_solver`."""

import re
from functools import partial

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ...arrays import Floats
from ...errors import RunError
from ..kernels.native import Call
from ..kernels.shell_pc import ksp_solve_address, make_shell
from .systems import LinearSolver, System


class SparseSystem:
    """Unknown [j, mode, lane] couples to all modes of that lane at j - 1, j and j + 1. A scalar system has one mode."""

    def __init__(self, system: System) -> None:
        self._system = system
        cells, lanes = len(system.b), system.b.shape[-1]
        unknowns = np.arange(system.b.size).reshape(cells, -1, lanes)
        self._shape, modes = unknowns.shape, unknowns.shape[1]
        # [j, row's mode, lane, neighbour, column's mode]
        self._bands = np.zeros((cells, modes, lanes, 3, modes))
        own = unknowns.swapaxes(1, 2)[:, None, :, None, :]
        columns = np.broadcast_to(own + np.array([[-1], [0], [1]]) * (modes * lanes), self._bands.shape)
        self._present = (columns >= 0) & (columns < unknowns.size)
        self._columns = columns[self._present].astype(np.int32)
        self._row_starts = np.append(0, np.cumsum(self._present.sum(axis=(3, 4)))).astype(np.int32)

    def csr(self) -> tuple[NDArray[np.int32], NDArray[np.int32], Floats]:
        """Row starts, columns and values for the system's present rates."""
        _, modes, lanes = self._shape
        up, down = (
            np.moveaxis(rate.reshape(-1, modes, modes, lanes), 1, 3) for rate in (self._system.up, self._system.down)
        )
        below, diagonal, above = np.moveaxis(self._bands, 3, 0)
        below[1:], above[:-1], diagonal[:] = -up, -down, np.eye(modes)[:, None]
        diagonal[:-1] += up
        diagonal[1:] += down
        return self._row_starts, self._columns, self._bands[self._present]

    def relative_residual(self) -> float:
        """|b - A x| over the size of the terms that it is made of, in the maximum norm."""
        b, x = self._system.b.reshape(self._shape), self._system.x.reshape(self._shape)
        below, own, above = (
            np.einsum("jhlk,jkl->jhl", self._bands[:, :, :, band], np.roll(x, 1 - band, axis=0)) for band in range(3)
        )
        return float(
            np.abs(b - below - own - above).max() / max(np.abs(own).max(), np.abs(b).max(), np.finfo(float).tiny)
        )

    def restore_sign(self) -> None:
        """Without negative rates or data, x >= b / diagonal. Enforcing that only removes error."""
        system = self._system
        if self._shape[1] == 1 and min(system.up.min(), system.down.min(), system.b.min()) >= 0:
            np.maximum(system.x, system.b / self._bands[:, :, :, 1].reshape(system.b.shape), out=system.x)


# A step's residual is its mass error, so PETSc's default of 1e-5 is far too loose.
_RELATIVE_TOLERANCE = 1e-14
_ACCEPTED_RESIDUAL = 1e-11


class PetscSolver(LinearSolver):
    """By default KSPRICHARDSON hands the solve to our own shell, which is exact and needs no matrix entries.

    Options for the KSP, its PC or its matrix get an assembled AIJ matrix, refilled whenever the rates change.
    With `options_only` they are tried, but nothing is compiled and nothing can be solved.
    """

    _prefix: str | None = None

    def __init__(self, system: System, *, options_only: bool = False) -> None:
        super().__init__(system)
        self._b = PETSc.Vec().createWithArray((system.plain if self.is_assembled() else system).b, comm=PETSc.COMM_SELF)
        self._x = PETSc.Vec().createWithArray(system.x, comm=PETSc.COMM_SELF)
        self._ksp = PETSc.KSP().create(comm=PETSc.COMM_SELF)
        self._matrix = PETSc.Mat()
        self._sparse: SparseSystem | None = None
        try:
            self._configure(system.b.size, self._prefix)
            pc = self._ksp.getPC()
            if options_only:
                self._ksp.setUp()
            elif pc.getType() == "shell":
                solved = system.plain if self._sparse else system
                self._shell_context = np.array([solved.solve_address(), solved.context.ctypes.data], np.int64)
                make_shell(PETSc.__file__, pc.handle, self._shell_context)
        except BaseException:
            self.close()
            raise

    @classmethod
    def ignoring_options(cls) -> type[LinearSolver]:
        return _DefaultPetscSolver

    @classmethod
    def is_assembled(cls) -> bool:
        # Even a monitor may apply the matrix. -ksp_view is there to show the solver, so it must not change it.
        names = set(map(str.lower, PETSc.Options(cls._prefix).getAll())) - {"ksp_view"}  # PETSc ignores case
        return any(name.startswith(("ksp_", "pc_", "mat_")) for name in names)

    def _configure(self, size: int, prefix: str | None) -> None:
        pc_type = PETSc.Options(prefix).getString("pc_type", "shell")
        self._ksp.setOptionsPrefix(prefix)
        self._ksp.getPC().setType("shell")
        # One application of an inexact preconditioner is not a solve.
        self._ksp.setType("preonly" if pc_type in ("shell", "lu") else "gmres")
        self._ksp.setTolerances(rtol=_RELATIVE_TOLERANCE, atol=0.0)
        if self.is_assembled():
            self._sparse = SparseSystem(self.system.plain)
            self._matrix.createAIJ((size, size), csr=self._sparse.csr(), comm=PETSc.COMM_SELF)
        else:
            self._matrix.create(comm=PETSc.COMM_SELF)
            self._matrix.setSizes((size, size))
            self._matrix.setType("shell")
            self._ksp.setType("richardson")
            self._ksp.setInitialGuessNonzero(True)
            self._matrix.setUp()
        self._ksp.setOperators(self._matrix)
        self._ksp.setFromOptions()

    def factor(self) -> None:
        super().factor()
        if self._sparse:
            self._refill(self._sparse)

    def call(self) -> Call:
        if self._sparse:
            return partial(self._solve_assembled, self._sparse)
        return ksp_solve_address(PETSc.__file__), self._ksp.handle, self._b.handle, self._x.handle

    def _refill(self, sparse: SparseSystem) -> None:
        self.system.update_plain()
        self._matrix.setValuesCSR(*sparse.csr())
        self._matrix.assemble()

    def _solve_assembled(self, sparse: SparseSystem) -> int:
        if not self.system.is_factored:
            self._refill(sparse)
        with self._b:  # tells PETSc that b changed, or it would reuse the norm that it cached
            pass
        try:
            self._ksp.solve(self._b, self._x)
        except PETSc.Error as error:
            raise RunError(f"PETSc failed: {cause_of(error)}") from None
        # PETSc's verdict is not enough: KSPPREONLY reports success whatever its preconditioner does.
        reason, residual = self._ksp.getConvergedReason(), sparse.relative_residual()
        if reason < 0 or not residual <= max(_ACCEPTED_RESIDUAL, 100 * self._ksp.getTolerances()[0]):
            raise RunError(
                f"the PETSc solve ({self._ksp.getType()} with {self._ksp.getPC().getType()}) did not "
                f"converge: {_reason_name(reason)} after {self._ksp.getIterationNumber()} iterations, "
                f"relative residual {residual:.1e}"
            )
        sparse.restore_sign()
        return 0

    def close(self) -> None:
        for handle in (self._ksp, self._matrix, self._b, self._x):
            handle.destroy()


class _DefaultPetscSolver(PetscSolver):
    _prefix = "kinuq_default_"


def cause_of(error: Exception) -> str:
    """A PETSc error's words, without its call stack."""
    lines = [re.sub(r"^\[\d+\]", "", line) for line in str(error).splitlines() if "() at " not in line]
    return " ".join(" ".join(lines[1:] or lines).split())


def _reason_name(reason: int) -> str:
    names = vars(PETSc.KSP.ConvergedReason)
    return next((name for name, code in names.items() if name.isupper() and code == reason), str(reason))
