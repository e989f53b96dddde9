"""A sweep as Slurm arrays, followed by a job that collects it. Users' text reaches a script only quoted."""

import getpass
import os
import re
import shlex
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from ..arrays import slices
from ..errors import InputError, RunError
from .folder import SweepFolder

_DEFAULT_ARRAY_SIZE = 1001
_SECONDS_FOR_AN_ANSWER = 120
_KINUQ = (sys.executable, "-m", "kinuq_hpc")


@dataclass(frozen=True)
class Request:
    """What each point's job asks for."""

    ranks: int
    throttle: int | None
    sbatch_options: Sequence[str]
    run_options: Sequence[str]


@dataclass(frozen=True)
class Job:
    options: list[str]
    script: str
    points: Sequence[str]

    def command(self, earlier: Sequence[str], is_throttled: bool) -> list[str]:
        """The call of sbatch after the `earlier` jobs. A throttle holds within one array, so such arrays take turns."""
        after = earlier  # for the job that collects
        if self.points:
            after = earlier[-1:] if is_throttled else ()
        return ["sbatch", "--parsable", *self.options, *([f"--dependency=afterany:{':'.join(after)}"] if after else [])]


def plan_jobs(sweep: Path, folder: SweepFolder, names: Sequence[str], request: Request) -> list[Job]:
    """The job arrays for the points `names`, and last the job that collects the sweep in the file `sweep`."""
    common = [f"--job-name={folder.path.stem}", "--open-mode=append", *request.sbatch_options]
    if "\\" in str(folder.path):
        raise InputError(f"output: Slurm cannot write logs to a path with a backslash, as {folder.path} is")
    logs = str(folder.path / "logs").replace("%", "%%")
    throttle = f"%{request.throttle}" if request.throttle else ""
    jobs = []
    for part in slices(len(names), _largest_array()):
        points = names[part]
        options = [
            f"--array=0-{len(points) - 1}{throttle}",
            f"--ntasks={request.ranks}",
            "--requeue",
            f"--output={logs}/%A_%a.log",
        ]
        jobs.append(Job([*common, *options], _array_script(folder, points, request.run_options), points))
    collect = shlex.join([*_KINUQ, "sweep", "collect", f"--output={folder.path}", "--", str(sweep)])
    options = ["--ntasks=1", "--nodes=1", f"--output={logs}/collect.log"]
    return [*jobs, Job([*common, *options], f"#!/usr/bin/env bash\nexec {collect}\n", ())]


def submit(jobs: Sequence[Job], folder: SweepFolder, is_throttled: bool) -> Iterator[tuple[Job, str]]:
    """Hand the `jobs` to sbatch, and yield each with its id."""
    ids: list[str] = []
    for place in ("logs", "slurm"):
        (folder.path / place).mkdir(parents=True, exist_ok=True)
    for job in jobs:
        try:
            answer = _ask(job.command(ids, is_throttled), job.script)
        except OSError as error:
            kind = RunError if ids else InputError
            raise kind(f"sbatch: {error}. {len(ids)} array(s) were submitted; submit again for the rest") from None
        ids.append(answer.strip().splitlines()[-1].partition(";")[0])
        (folder.path / "slurm" / f"{ids[-1]}.sh").write_text(job.script, encoding="utf-8")
        (folder.path / "slurm" / f"{ids[-1]}.points").write_text("\n".join(job.points))
        yield job, ids[-1]


def describe(jobs: Sequence[Job], is_throttled: bool) -> Iterator[str]:
    """What `submit` would do, as shell commands."""
    ids: list[str] = []
    for job in jobs:
        command = shlex.join(job.command(ids, is_throttled))
        end = f"END_{time.time_ns()}"
        ids.append(f"JOB{len(ids) + 1}")
        yield f"# {ids[-1]}\n{command} <<'{end}'\n{job.script}{end}"


def queued_points(folder: SweepFolder) -> set[str]:
    """The names of the points that Slurm still holds. Raises OSError if it does not answer."""
    submitted = {path.stem: path for path in (folder.path / "slurm").glob("*.points")}
    if not submitted:
        return set()
    answer = _ask(["squeue", "--noheader", "--array", f"--user={getpass.getuser()}", "--format=%F %K"])
    tasks = [(job, int(task)) for job, task in re.findall(r"(\d+) (\d+)", answer) if job in submitted]
    points = {job: submitted[job].read_text().split() for job in {job for job, _ in tasks}}
    return {points[job][task] for job, task in tasks if task < len(points[job])}


def _array_script(folder: SweepFolder, points: Sequence[str], run_options: Sequence[str]) -> str:
    functions = resources.files(__package__).joinpath("job.sh").read_text(encoding="utf-8")
    return f"""#!/usr/bin/env bash
{functions}
folder={shlex.quote(str(folder.path))}
points=({" ".join(points)})
point=${{points[SLURM_ARRAY_TASK_ID]}}
error=$folder/points/$point.error
rm -f "$error"

launch {shlex.join([*_KINUQ, "sweep", "point", *run_options])} -- "$folder" "$point"
status=$?
if ((status != 0 && status != 75)) && [[ ! -e $error ]]; then
    echo "its job ended with status $status; see logs/${{SLURM_ARRAY_JOB_ID}}_$SLURM_ARRAY_TASK_ID.log" >"$error"
fi
requeue_if_stopped "$status"
"""


def _largest_array() -> int:
    try:
        configuration = _ask(["scontrol", "show", "config"])
    except OSError:  # a dry run needs no Slurm, and a real one will say that there is none
        return _DEFAULT_ARRAY_SIZE
    limits = re.findall(r"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", configuration)
    if "0" in limits:
        raise InputError("sbatch: this cluster has no job arrays; use `kinuq sweep run` inside one job")
    return min(map(int, limits), default=_DEFAULT_ARRAY_SIZE)


def _ask(command: Sequence[str], text: str = "") -> str:
    """Run a Slurm command. Its environment is explicit, as starting MPI sets variables that would mislead a job."""
    try:
        done = subprocess.run(
            command, input=text, capture_output=True, text=True, env=os.environ, timeout=_SECONDS_FOR_AN_ANSWER
        )
    except FileNotFoundError:
        raise OSError(f"{command[0]} is not on PATH") from None
    except subprocess.TimeoutExpired:
        raise OSError(f"{command[0]} did not answer") from None
    if done.returncode:
        raise OSError(" ".join(done.stderr.split()))
    return done.stdout
