"""From a case with a tolerance to a choice and its plan, on all ranks. All of it is collective."""

from collections.abc import Callable

from threadpoolctl import threadpool_limits

from ...case.case import Case
from ...errors import InputError
from ...parallel.communicator import Communicator, connect
from ...parallel.ensemble import decomposed
from ...parallel.mpi import MPI
from ...solver.linear.systems import SolverFactory
from ..plan import Plan
from ..progress import SlowStartNote
from .budget import within
from .choice import Choice
from .search import search
from .verdict import obstacle


def first_choice(case: Case, solvers: SolverFactory, world: Communicator, *, of_each: bool = False) -> Choice:
    """Search on rank 0. The user's PETSc options are left out, as they must not change the result."""

    def alone() -> Choice:
        note = SlowStartNote("still trying grids for the tolerance")

        def listen() -> bool:
            note.update(0, 0)
            world.heartbeat.beat()
            return False

        with (
            threadpool_limits(1, "blas"),
            connect(MPI.COMM_SELF) as rank,
            decomposed(rank, 1) as comm,
            rank.heartbeat.asking(listen),
        ):
            return search(case, solvers.ignoring_options(), comm, of_each)

    return world.on_root(alone)


def fitted(case: Case, choice: Choice, admit: Callable[[Case], Plan]) -> tuple[Choice, Plan]:
    """Make the choice smaller until its case is within the limits of size, and `admit` finds room for it."""
    while True:
        try:
            return choice, admit(choice.applied_to(case))
        except InputError:
            smaller = within(choice, choice.seconds / 2, "memory")
            if smaller.sizes == choice.sizes:
                raise
            choice = smaller


def warn_if_out_of_reach(case: Case, choice: Choice) -> list[str]:
    """Warn of what is known before any run."""
    assert case.goal
    if choice.error <= 1:
        return [f"accuracy.tolerance = {case.goal.tolerance:g} {choice.caveat}."] if choice.caveat else []
    expected = f"an error of about {choice.error * case.goal.tolerance:.1g} is expected"
    return [f"accuracy.tolerance = {case.goal.tolerance:g} is out of reach: {expected}. {obstacle(case, choice)}."]
