#!/usr/bin/env bash
# Measures speed and memory, as ratios within this one run. Use an idle machine with two cores or more.
#
#   jobs/benchmark.sh                 everything, in about twelve minutes
#   jobs/benchmark.sh step memory     some of: step linear terms ranks fm3c galerkin checkpoint scale start memory
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/lib/common.sh"

"$ROOT/jobs/setup.sh"
choose_launcher
cd "$ROOT"
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
exec "$VENV/bin/python" -m jobs.benchmarks --launcher "${LAUNCHER[*]}" "$@"
