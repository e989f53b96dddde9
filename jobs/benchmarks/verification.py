"""How often `total_error` holds the truth, over the problems of tests/verification on all their grids.

With `--tolerance`, how often the true error is within `accuracy.tolerance`, and at what cost.

python -m jobs.benchmarks.verification 'ring|pulse' --entries
python -m jobs.benchmarks.verification --order 4 --adaptive
python -m jobs.benchmarks.verification --tolerance 1e-3 1e-5 --of f
"""

import argparse
import logging
import re
from collections import Counter

from tests.verification.on_demand import BUDGET, TOLERANCES, Demand, Tally, demands_of
from tests.verification.problem import Problem
from tests.verification.score import FAR_OFF, LEAST_HELD, MOST_EXCESS, Run, Score, all_problems, runs_of

HEADING = f"{'':27}{'runs':>5}{'warn':>6}{'time':>7} |" + " entries   held  excess  no bound |" * 2 + " far off"


def row(label: str, score: Score) -> str:
    halves = "".join(
        f"{len(part.entries):8}{part.held:7.1%}{part.excess:8.2g}{part.unbounded:10} |"
        if part.entries
        else f"{0:8}{'':25} |"
        for part in (score, score.without_warnings())
    )
    runs, seconds = len(score.runs), sum(run.seconds for run in score.runs)
    return f"{label:27}{runs:5}{len(score.warned) / runs:6.0%}{seconds:6.1f}s |{halves}{len(score.confidently_wrong):8}"


def print_entries(runs: list[Run]) -> None:
    for run in runs:
        for warning in run.warnings:
            print(f"    {run.problem.name} on {run.cells} cells warns: {warning}")
        for entry in run.entries:
            print(f"  {' ' if entry.is_held or entry.is_negligible else '!'} {entry}")


def count_warnings(runs: list[Run]) -> Counter[str]:
    """The runs with each kind of warning, which is told by its first words."""

    def kind(warning: str) -> str:
        return " ".join(
            warning.split()[: 3 if warning.startswith(("the error of", "the quantiles of", "a further solve")) else 5]
        )

    return Counter(name for run in runs for name in set(map(kind, run.warnings)))


def print_verdict(score: Score, worst: int) -> None:
    quiet = score.without_warnings()
    print(f"total_error holds {score.held:.1%} (target {LEAST_HELD:.0%}); in runs without a warning {quiet.held:.1%}")
    print(f"its median excess is {score.excess:.2f} (target {MOST_EXCESS}); in those runs {quiet.excess:.2f}")
    print(f"{len(score.confidently_wrong)} entries are over {FAR_OFF} times further off without a warning (target 0)")
    print(f"{score.negligible} are left out, as both errors are below round-off or the reference's accuracy")
    print(f"{score.unbounded} have no finite total_error, and count as held only if the run warned")
    print(f"{len(score.warned)} of {len(score.runs)} runs warn; {len(score.false_alarms)} of them are right to 1e-3")
    every, needless = count_warnings(score.warned), count_warnings(score.false_alarms)
    for kind, count in every.most_common():
        print(f"{count:7} runs, {needless[kind]:3} of them right: {kind} ...")
    for run in score.refused:
        print(f"refused: {run.problem.name} on {run.cells} cells: {run.refusal}")
    for run in score.unwarned:
        print(f"should have warned: {run.problem.name} on {run.cells} cells")
    for warned in (False, True):
        for entry in [entry for entry in score.worst if entry.warned == warned and not entry.is_held][:worst]:
            print(f"{entry.shortfall:7.1f} times further off: {entry}")


def judge_the_total_error(problems: list[Problem], options: argparse.Namespace) -> None:
    print(f"{'':47}{'all runs':^34}|{'runs without a warning':^34}|\n{HEADING}")
    runs: list[Run] = []
    for problem in problems:
        runs += (own := runs_of(problem, order=options.order, is_adaptive=options.adaptive))
        print(row(problem.name, Score(own)), flush=True)
        if options.entries:
            print_entries(own)
    print(row(f"all {len(problems)} problems", score := Score(runs)))
    print_verdict(score, options.worst)


def tolerance_row(label: str, tally: Tally) -> str:
    counts = len(tally.demands), len(tally.given_up), len(tally.claimed), len(tally.missed)
    figures = f"{tally.within:9.1%}{tally.margin:8.2g}{tally.seconds:8.1f}s"
    return f"{label:27}{''.join(f'{count:9}' for count in counts)}{figures}"


def judge_the_tolerance(problems: list[Problem], options: argparse.Namespace) -> None:
    print(f"{'':27}     runs  gave up  claimed   missed   within  margin     time")
    tolerances, demands = options.tolerance or TOLERANCES, list[Demand]()
    for problem in problems:
        demands += (own := demands_of(problem, tolerances, options.of, options.budget))
        print(tolerance_row(problem.name, Tally(own)), flush=True)
        for demand in own * options.entries:
            print(f"  {'!' if demand.is_missed else ' '} {demand}", *demand.run.warnings, sep="\n        ")
    for tolerance in tolerances:
        print(tolerance_row(f"all at {tolerance:g}", Tally([own for own in demands if own.tolerance == tolerance])))
    print(tolerance_row(f"all {len(problems)} problems", tally := Tally(demands)))
    print(f"{tally.within:.1%} of the runs that claim the tolerance are within it (target {LEAST_HELD:.0%})")
    print(f"{sum(own.is_within for own in tally.given_up)} of the {len(tally.given_up)} that gave up are within it too")
    for demand in tally.refused:
        print(f"refused: {demand}: {demand.run.refusal}")
    for demand in tally.missed[: options.worst]:
        print(f"missed: {demand}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="a regular expression for the problems' names")
    parser.add_argument("--seed", type=int, default=0, help="of the random families")
    parser.add_argument("--worst", type=int, default=10, help="how many offenders to list, with and without a warning")
    parser.add_argument("--entries", action="store_true", help="list every entry and warning")
    parser.add_argument("--order", type=int, choices=(2, 4), default=2, help="of the scheme")
    parser.add_argument("--adaptive", action="store_true", help="take adaptive steps")
    parser.add_argument("--tolerance", type=float, nargs="*", help="ask for these, or by default for 1e-2 to 1e-6")
    parser.add_argument("--of", choices=("f", "observables"), help="what the tolerance is for; by default each in turn")
    parser.add_argument("--budget", type=float, default=BUDGET, help="for each run under a tolerance")
    options = parser.parse_args()
    problems = [problem for problem in all_problems(options.seed) if re.search(options.pattern, problem.name)]
    if not problems:
        parser.error(f"no problem's name matches {options.pattern!r}")
    logging.getLogger("kinuq_hpc").setLevel(logging.ERROR)
    (judge_the_total_error if options.tolerance is None else judge_the_tolerance)(problems, options)


if __name__ == "__main__":
    main()
