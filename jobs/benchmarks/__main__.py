"""Runs the benchmarks that jobs/benchmark.sh names."""

import argparse
import platform
import tempfile
from pathlib import Path

from .whole_jobs import Jobs


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.machine())


def main() -> None:
    benchmarks = {
        name: getattr(Jobs, name)
        for name in (
            "peers",
            "fourth_order",
            "step",
            "orders",
            "adaptive",
            "limit",
            "transport",
            "linear",
            "terms",
            "kernels",
            "paths",
            "forward",
            "ranks",
            "samples",
            "fm3c",
            "galerkin",
            "methods",
            "coverage",
            "verification",
            "estimate",
            "tolerance",
            "plane",
            "checkpoint",
            "scale",
            "start",
            "memory",
        )
    }
    parser = argparse.ArgumentParser(prog="jobs/benchmark.sh")
    parser.add_argument("--launcher", required=True, help=argparse.SUPPRESS)
    parser.add_argument("--only", default="", metavar="PEER,...", help="the peers to compare with; by default all")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(benchmarks))
    options = parser.parse_args()
    if unknown := set(options.names) - set(benchmarks):
        parser.error(f"no benchmark is called {unknown.pop()!r}; choose from {', '.join(benchmarks)}")
    print(f"{processor()}, Python {platform.python_version()}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        jobs = Jobs(options.launcher.split(), Path(folder), options.only.replace(",", " ").split())
        for name in options.names or benchmarks:
            for line in benchmarks[name](jobs):
                print(f"{name:13}{line}", flush=True)


main()
