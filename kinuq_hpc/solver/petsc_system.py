"""The implicit velocity step as a PETSc KSP. Import it only after `start_linear_solver`."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Floats
from ..errors import RunError
from .assembly import SparseSystem
from .kernels.tridiagonal import solve_tridiagonal
from .linear import ImplicitSystem

# A step's residual is its mass error, so PETSc's default of 1e-5 is far too loose.
_RELATIVE_TOLERANCE = 1e-14
_ACCEPTED_RESIDUAL = 1e-11


class TridiagonalPreconditioner:
    """PCPYTHON context: the exact inverse, by the batched kernel."""

    def __init__(self, system: ImplicitSystem) -> None:
        self._up, self._down, self._scratch = system.up, system.down, system.scratch
        self._shape = system.b.shape

    def apply(self, pc: Any, b: Any, x: Any) -> None:
        rhs, solution = b.array_r.reshape(self._shape), x.array_w.reshape(self._shape)
        solve_tridiagonal(self._up, self._down, rhs, solution, self._scratch)


class PetscSystem(ImplicitSystem):
    """By default KSPPREONLY with `TridiagonalPreconditioner`, which needs no matrix entries.

    Options that choose another KSP or PC get an assembled AIJ matrix, refilled for each solve.
    """

    def __init__(self, cells: int, lanes: int) -> None:
        super().__init__(cells, lanes)
        self._b = PETSc.Vec().createWithArray(self.b, comm=PETSc.COMM_SELF)
        self._x = PETSc.Vec().createWithArray(self.x, comm=PETSc.COMM_SELF)
        self._ksp = PETSc.KSP().create(comm=PETSc.COMM_SELF)
        self._matrix = PETSc.Mat()
        self._sparse: SparseSystem | None = None
        try:
            self._configure(cells, lanes)
        except BaseException:
            self.close()
            raise

    def _configure(self, cells: int, lanes: int) -> None:
        options, pc = PETSc.Options(), self._ksp.getPC()
        pc_type = options.getString("pc_type", "python")
        if pc_type == "python":
            pc.setType("python")
            pc.setPythonContext(TridiagonalPreconditioner(self))
        # One application of an inexact preconditioner is not a solve.
        self._ksp.setType("preonly" if pc_type in ("python", "lu") else "gmres")
        self._ksp.setTolerances(rtol=_RELATIVE_TOLERANCE, atol=0.0)
        size = (cells * lanes, cells * lanes)
        if pc_type == "python" and options.getString("ksp_type", "preonly") == "preonly":
            self._matrix.create(comm=PETSc.COMM_SELF)
            self._matrix.setSizes(size)
            self._matrix.setType("shell")
            self._matrix.setUp()
        else:
            self._sparse = SparseSystem(self)
            self._matrix.createAIJ(size, csr=self._sparse.csr(), comm=PETSc.COMM_SELF)
        self._ksp.setOperators(self._matrix)
        self._ksp.setFromOptions()

    def set_up(self) -> None:
        """Have PETSc act on its options now, and not at the first solve."""
        self._ksp.setUp()

    def solve(self) -> None:
        if self._sparse is None:
            self._ksp.solve(self._b, self._x)
        else:
            self._solve_assembled(self._sparse)

    def _solve_assembled(self, sparse: SparseSystem) -> None:
        self._matrix.setValuesCSR(*sparse.csr())
        self._matrix.assemble()
        with self._b:  # tells PETSc that b changed, or it would reuse the norm that it cached
            pass
        try:
            self._ksp.solve(self._b, self._x)
        except PETSc.Error as error:
            raise RunError(f"PETSc failed: {str(error).strip().splitlines()[-1]}") from None
        # PETSc's verdict is not enough: KSPPREONLY reports success whatever its preconditioner does.
        reason, residual = self._ksp.getConvergedReason(), sparse.relative_residual()
        if reason < 0 or not residual <= max(_ACCEPTED_RESIDUAL, 100 * self._ksp.getTolerances()[0]):
            raise RunError(
                f"the PETSc solve ({self._ksp.getType()} with {self._ksp.getPC().getType()}) did not "
                f"converge: {_reason_name(reason)} after {self._ksp.getIterationNumber()} iterations, "
                f"relative residual {residual:.1e}"
            )
        # The exact solution obeys this bound, so enforcing it restores f >= 0 and only removes error.
        lower_bound: Floats = self.b / sparse.diagonal
        np.maximum(self.x, lower_bound, out=self.x)

    def close(self) -> None:
        # PETSc 3.18 crashes at exit if a Python preconditioner is still alive.
        for handle in (self._ksp, self._matrix, self._b, self._x):
            handle.destroy()


def _reason_name(reason: int) -> str:
    names = vars(PETSc.KSP.ConvergedReason)
    return next((name for name, code in names.items() if name.isupper() and code == reason), str(reason))
