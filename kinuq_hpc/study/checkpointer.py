"""A run's files: the claim on its result, and the checkpoints that lead there. All of it is collective."""

import json
import logging
import math
import time
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from ..case.comparison import differences
from ..case.sections import ADAPTIVE
from ..errors import InputError, RunError, Stopped
from ..forward_map.discretisation import GATHERING
from ..parallel.ensemble import EnsembleCommunicator
from ..parallel.stop import noting_signals, received_signal, seconds_to_wind_up
from ..snapshot import Snapshot
from ..solver.timeline import Timeline
from ..storage import checkpoint
from ..storage.destination import ResultLock, beside, check_destination
from ..storage.reader import load_patch
from ..storage.result import Result
from ..storage.writer import write_result
from .fingerprint import changed_callable, fingerprints
from .options import RunOptions, Schedule
from .plan import Plan
from .preflight import require_memory
from .progress import Timings

log = logging.getLogger("kinuq_hpc")

_FORMAT_WITH_TIMELINES = 3
_ASKED_STEP = "asked_step"


class Checkpointer:
    """The checkpointer of a run without an output, which keeps nothing and so never pauses."""

    def __init__(self) -> None:
        self.warnings: list[str] = []  # of what `restore` has found

    def claim(self) -> AbstractContextManager[None]:
        return nullcontext()

    preparing = solving = claim

    def finished_choice(self, request: str) -> str:
        return ""

    unfinished_choice = finished_choice

    def begin(self, plan: Plan, **notes: str) -> None:
        pass

    def finished_result(self) -> Result | None:
        return None

    def restore(self) -> Snapshot | None:
        return None

    def save(self, snapshot: Snapshot) -> None:
        pass

    def finish(self, result: Result) -> None:
        pass


class FileCheckpointer(Checkpointer):
    def __init__(self, output: Path, options: RunOptions, comm: EnsembleCommunicator, timings: Timings) -> None:
        super().__init__()
        self._output, self._options, self._timings = output, options, timings
        self._comm, self._world = comm, comm.world
        self._schedule = Schedule(options.checkpoint_every, options.max_time, comm.world.on_root(seconds_to_wind_up))
        self._has_solved = False

    @contextmanager
    def claim(self) -> Iterator[None]:
        """Keeps other runs from the result, and turns signals into requests to stop."""
        self._check_destination(1)
        lock = ResultLock(self._output)
        try:
            with noting_signals():
                self._world.on_root(lambda: self._take(lock))
                yield
        except (InputError, RunError, Stopped):
            self._world.on_root(lock.release)  # so that no rank returns while the lock is still there
            raise
        else:
            self._world.on_root(lock.release)
        finally:
            lock.release()

    def finished_choice(self, request: str) -> str:
        """Return what the tolerance of this `request` chose for the stored result, if that is to be resumed."""

        def read() -> str:
            if not (self._options.resume and self._output.exists()):
                return ""
            with suppress(InputError):
                if self._checkpoint.exists() and checkpoint.read_attributes(self._checkpoint).get("force"):
                    return ""
            result = load_patch(self._output, (slice(0),), light=True)
            if difference := differences(str(result.attrs.get("request", result.case)), request):
                raise InputError(f"output: {self._output} is the result of another case: {difference}")
            return str(result.attrs["choice"])

        try:
            return self._world.on_root(read)
        except InputError as error:
            if self._options.force:
                return ""
            raise InputError(f"{error}. Choose another name, or replace it with --force") from None

    def unfinished_choice(self, request: str) -> str:
        """Return the choice that the checkpoint holds for this request, if any."""

        def read() -> tuple[str, bool]:
            if not (self._options.resume and self._checkpoint.exists()):
                return "", False
            attrs = checkpoint.read_attributes(self._checkpoint)
            self._refuse_another_case(differences(attrs.get("request", attrs["case"]), request))
            return attrs["choice"], bool(attrs["force"])

        choice, was_forced = self._world.on_root(read)
        self._options = replace(self._options, force=self._options.force or was_forced)
        return choice

    def begin(self, plan: Plan, **notes: str) -> None:
        """Serve this plan from now on, with these attributes in its checkpoints.

        If there is a checkpoint to resume, the plan takes its steps. After another plan's solves it starts anew.
        """
        self._plan, self._notes, self._observables = plan, notes, ", ".join(plan.observables)
        for cached in ("_fingerprints", "_identity", "_stored_attributes"):
            vars(self).pop(cached, None)
        self._check_destination(plan.file_size)
        self._follow_stored_steps()

    def preparing(self) -> AbstractContextManager[None]:
        """Before the first solve there is nothing to save, so a signal stops the run at once."""

        def stop_if_signalled() -> bool:
            if name := received_signal():
                raise Stopped(f"stopped by {name} before any new work. Run it again with --resume")
            return False

        return nullcontext() if self._has_solved else self._world.heartbeat.asking(stop_if_signalled)

    def solving(self) -> AbstractContextManager[None]:
        self._has_solved = True
        return self._world.heartbeat.asking(self._schedule.calls_for_pause)

    def finished_result(self) -> Result | None:
        """Return the stored result, if the run is to be resumed and is already done."""
        if not (self._options.resume and self._world.on_root(self._output.exists)):
            return None
        attrs: dict[str, Any] = {}
        with suppress(InputError):  # a checkpoint of another case stays where it is
            attrs = self._stored_attributes
        if attrs.get("force"):  # the run that it belongs to was told to replace this result
            self._options = replace(self._options, force=True)
            return None
        patch = self._plan.discretisation.patch if self._options.ranks_per_sample > 1 else ()
        callables = self._fingerprints
        try:
            with self._world.together():
                result = load_patch(self._output, patch)
                is_old = "step" not in result.attrs  # its release had no [accuracy], and did not follow the forcing
                if difference := self._difference(result.case, result.attrs, callables, "accuracy" * is_old):
                    raise InputError(f"output: {self._output} is the result of another case: {difference}")
        except InputError as error:
            if self._options.force:
                return None
            raise InputError(f"{error}. Choose another name, or replace it with --force") from None
        if attrs:
            self._world.on_root(self._checkpoint.unlink)
        warnings = []
        if is_old:
            self._plan.discretisation.follow_equal_steps(_stated_step(result.case) or self._plan.timeline.longest_step)
            warnings = self._plan.discretisation.warnings + self._warn_of_corrections()
        if self._world.is_root:
            log.info(f"{self._output} is already finished")
            for warning in warnings:
                log.warning(warning)
        return replace(result, warnings=(*result.warnings, *warnings))

    def restore(self) -> Snapshot | None:
        world, split = self._world, self._options.ranks_per_sample
        if not (self._options.resume and (attrs := self._stored_attributes)):
            return None
        if self._is_void(attrs):
            self._first_format = checkpoint.CHECKPOINT_VERSION
            self.warnings.append(f"an older release began this run, and mistreated {GATHERING}. Its solves are redone.")
            return None
        if self._first_format < _FORMAT_WITH_TIMELINES:
            self.warnings += self._warn_of_corrections()
        solves, values = world.on_root(lambda: checkpoint.shape_of_solves(self._checkpoint))
        held = 2 * 8 * values * math.ceil(solves / self._comm.size) // split  # reading holds them twice
        needed = self._plan.memory(world.size, split) + held
        require_memory(needed, "Resume the solves in progress on more ranks", world)
        with self._timings.doing_io():
            snapshot = checkpoint.read_snapshot(self._checkpoint, self._comm)
        self._timings.carry_over(attrs)
        if world.is_root:
            log.info(f"resuming from {self._checkpoint}")
        return snapshot

    def save(self, snapshot: Snapshot) -> None:
        """Write a checkpoint. Raises Stopped afterwards, if any rank has reason to stop."""
        world, start = self._world, time.monotonic()
        self._timings.checkpoints += 1
        attrs = {**self._timings.totals(), "case": self._plan.case_text, "observables": self._observables}
        attrs |= {"force": int(self._options.force), "first_format": self._first_format, **self._identity}
        attrs |= self._notes
        with self._timings.doing_io():
            checkpoint.write_checkpoint(self._checkpoint, attrs, snapshot, self._comm)
        if reason := world.first(self._schedule.reason_to_stop()):
            raise Stopped(f"stopped by {reason}. The checkpoint is {self._checkpoint}; go on from it with --resume")
        self._schedule.note_checkpoint(time.monotonic() - start)
        world.heartbeat.end_pause()

    def finish(self, result: Result) -> None:
        result.attrs.update(self._origins)
        write_result(result, self._plan.case.grid, self._output, self._options.force, self._comm)
        self._world.on_root(lambda: self._checkpoint.unlink(missing_ok=True))

    @cached_property
    def _checkpoint(self) -> Path:
        return beside(self._output, "checkpoint")

    @cached_property
    def _fingerprints(self) -> str:
        return self._world.on_root(lambda: fingerprints(self._plan))

    @cached_property
    def _identity(self) -> dict[str, Any]:
        """What a checkpoint needs beside its case to go on as it began: the steps on each grid, and the callables."""
        plan = self._plan
        own = {factor: plan.discretisation.coarser(factor).timeline for factor in sorted({1, *plan.coarsenings})}
        timelines = json.dumps({factor: timeline.as_table() for factor, timeline in own.items()})
        steps = self._world.on_root(lambda: {"step": plan.timeline.longest_step, "timelines": timelines})
        return steps | self._origins

    @property
    def _origins(self) -> dict[str, str]:
        """What the stored case does not tell of the one that was given."""
        callables = {"callables": self._fingerprints} if self._fingerprints else {}
        return callables | ({_ASKED_STEP: ADAPTIVE} if self._plan.case.time.step == ADAPTIVE else {})

    def _follow_stored_steps(self) -> None:
        attrs: dict[str, Any] = {}
        with suppress(InputError):  # it is refused later, unless the result is finished
            attrs = self._stored_attributes if self._options.resume else {}
        self._first_format, finest = checkpoint.first_format(attrs), self._plan.discretisation
        if not attrs:
            return
        with self._world.together():
            if self._first_format < _FORMAT_WITH_TIMELINES:
                finest.follow_equal_steps(attrs.get("step") or _stated_step(attrs["case"]))
            for factor, table in json.loads(attrs.get("timelines", "{}")).items():
                finest.coarser(int(factor)).follow(Timeline.from_table(finest.timeline.outputs, table))

    def _difference(self, case: str, attrs: Mapping[str, Any], callables: str, ignored: str) -> str:
        """How the case of a file with these attributes differs from the plan's, whose fingerprints are given."""
        step = attrs.get("step") if "step" in attrs and not _stated_step(case) else None
        # The older release wrote its default step into the case.
        if "step" not in attrs or checkpoint.first_format(attrs) < _FORMAT_WITH_TIMELINES:
            stated = _stated_step(case)
            step = stated if stated and self._plan.discretisation.rules.could_have_chosen(stated) else step
        is_adaptive, asked = self._plan.case.time.step == ADAPTIVE, {"time.step": ADAPTIVE}
        given = self._plan.case.to_toml(ADAPTIVE) if is_adaptive else self._plan.case_text
        was_adaptive = is_adaptive and _ASKED_STEP in attrs
        difference = differences(
            case, given, {"time.step": step} if step else {}, ignored, asked if was_adaptive else {}
        )
        return difference or changed_callable(attrs.get("callables", ""), callables)

    def _warn_of_corrections(self) -> list[str]:
        if not (corrections := self._world.on_root(lambda: self._plan.discretisation.corrections)):
            return []
        return [
            f"this holds solves by an older release, which mistreated {'; '.join(corrections)}. The answer may be "
            "wrong by more than any stated error: run it anew, with --force."
        ]

    def _is_void(self, attrs: Mapping[str, Any]) -> bool:
        """Say whether a checkpoint's solves let agents leak from the ends of w, and so cannot be built on."""
        model = self._plan.discretisation.model
        return checkpoint.first_format(attrs) < _FORMAT_WITH_TIMELINES and model.gathers

    def _check_destination(self, size: int) -> None:
        may_exist = self._options.force or self._options.resume
        self._world.on_root(lambda: check_destination(self._output, may_exist, size))

    def _take(self, lock: ResultLock) -> None:
        options = self._options
        lock.acquire()
        check_destination(self._output, options.force or options.resume, 1)  # another run may just have ended
        if self._checkpoint.exists() and not (options.resume or options.force):
            raise InputError(
                f"output: {self._checkpoint} holds an unfinished run; go on with --resume, or start again with --force"
            )
        checkpoint.remove_leftovers(self._checkpoint)

    @cached_property
    def _stored_attributes(self) -> dict[str, Any]:
        """Read the checkpoint's attributes once. They are empty if there is none; one of another case is refused."""
        if self._has_solved or not self._world.on_root(self._checkpoint.exists):
            return {}
        callables = self._fingerprints
        return self._world.on_root(lambda: self._read_attributes(callables))

    def _read_attributes(self, callables: str) -> dict[str, Any]:
        attrs = checkpoint.read_attributes(self._checkpoint)
        difference = self._difference(attrs["case"], attrs, callables, ignored="accuracy")
        if not difference and attrs["observables"] != self._observables and not self._is_void(attrs):
            difference = f"its observables are {attrs['observables']}"
        self._refuse_another_case(difference)
        return attrs

    def _refuse_another_case(self, difference: str) -> None:
        if difference:
            raise InputError(
                f"{self._checkpoint}: this checkpoint is of another case: {difference}. "
                "Undo the change, choose another output, or delete the checkpoint"
            )


@lru_cache(maxsize=1)  # parsing a case with much data takes seconds
def _stated_step(case: str) -> float:
    """The step in a stored case, if that is one number, or else 0."""
    step = tomllib.loads(case)["time"].get("step") if "\nstep = " in case else None
    return float(step) if isinstance(step, int | float) else 0.0
