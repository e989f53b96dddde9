#!/usr/bin/env bash
# Measures speed and memory, as ratios within this one run. Use an idle machine with two cores or more.
#
#   jobs/benchmark.sh                 everything, in about twenty minutes
#   jobs/benchmark.sh peers           beside JAX, py-pde, NumPy and FiPy, which it installs; draws peers.png
#   jobs/benchmark.sh step memory     some of them; --help lists all
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/lib/common.sh"
source "$ROOT/jobs/lib/routes.sh"

"$ROOT/jobs/setup.sh"
if (($# == 0)) || [[ " $* " == *" peers "* ]]; then
    pip_install --editable "$ROOT[peers]"
fi
choose_launcher
cd "$ROOT"
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
unset PYTHONDONTWRITEBYTECODE # or every start would compile the Python source
exec "$VENV/bin/python" -m jobs.benchmarks --launcher "${LAUNCHER[*]}" "$@"
