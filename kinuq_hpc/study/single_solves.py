"""Single solves at inputs that the user gives: what `kinuq_hpc.forward` returns."""

import hashlib
import logging
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from ..arrays import Flags, Floats, Ints
from ..case.case import Case
from ..errors import InputError
from ..forward_map.ensemble import Ensemble
from ..forward_map.pilot import adapt_steps
from ..forward_map.validation import CoefficientSummary
from ..parallel.communicator import Communicator, connect
from ..parallel.ensemble import EnsembleCommunicator, decomposed
from ..points import Points
from ..solver.steppers import STEPPERS
from ..uq.accumulators import Sums
from ..uq.scheduler import SampleSet, Scheduler
from .plan import Plan
from .preflight import Source, check_points, check_size, make_plan, read_case, require_memory
from .start_up import compile_once, start_solvers
from .tolerance.planning import first_choice, fitted, warn_if_out_of_reach

MOST_VALUES = 10**8  # of one call, inputs and observables together; every rank holds them all
# It takes the place of the case's method. Its samples set an explicit step where that method cannot.
_ANY_METHOD = {"name": "mc", "samples": 256}
_MOST_SOLVES_FOR_A_STEP = 10**6


@dataclass(frozen=True)
class Solves:
    """The outputs of one call, in the order of its points. The observables of a failed point are NaN."""

    t: Floats  # [t]
    observables: dict[str, Floats]  # [solve, t]
    ok: Flags  # [solve]
    failures: dict[int, str]  # the reason for each point that is not `ok`, by its index


@dataclass
class _GivenPoints:
    size: int
    values: dict[str, Floats]

    def take(self, indices: range | Ints) -> Points:
        numbers = np.asarray(indices, dtype=np.int64)
        values = {name: column[numbers] for name, column in self.values.items()}
        return Points("point", numbers, values, np.ones(len(numbers)))


class ForwardModel:
    """A case that is set up for single solves. `inputs` has the names of its random inputs.

    `case` is its text as a result would store it, with all that a tolerance has chosen; `warnings` says if that is
    out of reach.

    It keeps no communicator between calls and its solvers are each rank's own, so ranks may let go of it at any time.
    """

    def __init__(self, source: Source, overrides: Mapping[str, Any], world: Communicator, mpi: Any) -> None:
        others = {key: value for key, value in overrides.items() if key.partition(".")[0] != "method"}
        case = read_case(source, others | {"method": _ANY_METHOD}, world)
        with decomposed(world, 1) as comm:
            solvers = start_solvers("", world).ignoring_options()  # a later run may set some
            self.warnings: tuple[str, ...] = ()
            if case.goal:
                choice, plan = fitted(case, first_choice(case, solvers, world, of_each=True), partial(_admit, comm))
                self.warnings = tuple(warn_if_out_of_reach(case, choice))
            else:
                plan = _admit(comm, case)
            for warning in self.warnings if world.is_root else ():
                logging.getLogger("kinuq_hpc").warning(warning)
            adapt_steps(plan.discretisation, comm)
            if STEPPERS[case.scheme.stepper].is_explicit and not case.time.is_given:
                _settle_step(plan, lambda: plan.case if case.goal else read_case(source, overrides, world), comm)
            compile_once(plan.discretisation.kernels, solvers, world)
            self._forward = plan.forward_map(solvers, comm.spatial)
        self.inputs, self.case, self._mpi = tuple(case.inputs), plan.case_text, mpi
        self._case_digest = hashlib.sha256(plan.case_text.encode(errors="replace"))
        self._blas = ThreadpoolController() if plan.discretisation.uses_blas else None  # finding the libraries is slow
        self._release = weakref.finalize(self, self._forward.close)

    def __call__(self, /, **inputs: ArrayLike) -> Solves:
        """Solve at the points that an array [solve], or one number for all, gives for each input. Collective.

        Raises:
            InputError: On every rank, if the arguments are wrong or differ between ranks. An invalid point is no error.
        """
        names, times = self._forward.observables, np.array(self._forward.timeline.outputs)
        failures: dict[int, str] = {}
        with connect(self._mpi) as world, decomposed(world, 1) as comm:
            with comm.together():
                if not self._release.alive:
                    raise InputError("this model is closed; make another with kinuq_hpc.forward")
                points = _read_points(inputs, self.inputs, MOST_VALUES // (len(names) * len(times) + len(self.inputs)))
            if comm.size > 1 and comm.differ(self._digest(points)):
                raise InputError("the ranks were given different inputs or models; each must make the same call")
            scheduler = Scheduler(self._forward, comm)
            table = scheduler.keep("observables", Sums(len(names), points.size, len(times))).total

            def record(output: int, ensemble: Ensemble) -> None:
                table[:, ensemble.points.indices, output] = ensemble.observables(output).T

            one_thread = self._blas.limit(limits=1, user_api="blas") if self._blas else nullcontext()
            with one_thread, np.errstate(all="ignore"):  # what is not finite fails its point
                scheduler.solve(SampleSet("given", points, points.size, looks=1), record, failures.__setitem__)
            scheduler.merge()
            failures = dict(sorted(failure for of_rank in comm.gather(failures) for failure in of_rank.items()))
        ok = np.ones(points.size, bool)
        ok[list(failures)] = False
        table[:, ~ok] = np.nan
        return Solves(times, dict(zip(names, table, strict=True)), ok, failures)

    def close(self) -> None:
        """Release the solvers now, rather than when the model is no longer referred to."""
        self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _digest(self, points: _GivenPoints) -> bytes:
        digest = self._case_digest.copy()
        for column in points.values.values():
            digest.update(column.tobytes())
        return digest.digest()


def _admit(comm: EnsembleCommunicator, case: Case) -> Plan:
    check_size(replace(case, store="moments"), 1, comm.world)  # no statistics of f are kept
    plan = make_plan(case, comm)
    batch = plan.discretisation.batch_size
    require_memory(8 * sum(plan.discretisation.values_held(batch, batch, 1, False)), "Use fewer cells", comm.world)
    return plan


def _settle_step(plan: Plan, case_with_method: Callable[[], Case], comm: EnsembleCommunicator) -> None:
    """Take the explicit step that a run of the case would. Failing that, take one that suits the plan's samples."""
    with suppress(InputError):
        of_run = make_plan(case_with_method(), comm)
        if of_run.most_solves <= _MOST_SOLVES_FOR_A_STEP:
            check_points(of_run, comm)
            plan.discretisation.timeline = of_run.timeline
            return
    found, design = CoefficientSummary(), plan.estimator.design
    with comm.together():
        for index in range(design.size):
            with suppress(InputError):
                plan.discretisation.validate(design.take(range(index, index + 1)), found)
        plan.discretisation.bound_step(found.bound)


def _read_points(given: Mapping[str, ArrayLike], names: Sequence[str], most: int) -> _GivenPoints:
    for name in (*given, *names):
        if name not in names or name not in given:
            cause = "this input is missing" if name in names else "there is no such input"
            raise InputError(f"{name}: {cause}; the case has {', '.join(names) or 'none'}")
    columns = {name: _read_column(name, given[name], most) for name in names}
    lengths = {name: len(column) for name, column in columns.items() if column.ndim}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
        raise InputError(f"the inputs must have equally many values, or be single numbers: {found}")
    size = max(lengths.values(), default=1)
    return _GivenPoints(size, {name: np.broadcast_to(column, size) for name, column in columns.items()})


def _read_column(name: str, value: ArrayLike, most: int) -> Floats:
    too_many = InputError(f"{name}: a call of this model takes at most {most:,} points; make several")
    if isinstance(value, Sequence) and len(value) > most:  # before a long range becomes an array
        raise too_many
    expected = f"{name}: expected a real number or a one-dimensional array of them"
    try:
        column = np.asarray(value)
    except (TypeError, ValueError):
        raise InputError(f"{expected}, found a ragged or unreadable {type(value).__name__}") from None
    if column.dtype.kind not in "iuf" or column.ndim > 1:
        raise InputError(f"{expected}, found {type(value).__name__} of {column.dtype.name} with shape {column.shape}")
    if column.size > most:
        raise too_many
    return column.astype(float, copy=False)
