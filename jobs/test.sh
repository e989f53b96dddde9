#!/usr/bin/env bash
# Sets up if needed, then runs the serial tests, and the MPI tests on 2, 3 and 4 ranks.
# With --exhaustive, also the slow variants, and every MPI case on both numbers of ranks.
# They fail without PETSc and parallel HDF5, so use the --system or --source route.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/lib/common.sh"

"$ROOT/jobs/setup.sh" --dev
choose_launcher
cd "$ROOT"
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

# The kernel cache is filled first, since it is not safe for the tests' several writers.
"$VENV/bin/python" -m tests.warm_up
# One worker more than two cores, as the Slurm tests mostly wait. Ranks must then not spin.
OMPI_MCA_mpi_yield_when_idle=1 "$VENV/bin/python" -m pytest -q --ignore tests/mpi --numprocesses 3 --dist loadfile --no-loadscope-reorder "$@"

# Only a timer thread can end a rank that waits inside MPI. The first rank speaks for all;
# any rank that fails says so on standard error and aborts (tests/conftest.py).
mpi_pytest=("$VENV/bin/python" -m pytest -q --with-mpi --timeout-method=thread -p no:cacheprovider "$@")
for run in "2 tests/mpi" "3 tests/mpi" "4 tests/mpi/test_splits.py"; do
    read -r ranks tests <<<"$run"
    say "MPI tests on $ranks ranks"
    "${LAUNCHER[@]}" -n 1 "${mpi_pytest[@]}" "$tests" : \
        -n $((ranks - 1)) bash -c 'exec "$@" >/dev/null' - "${mpi_pytest[@]}" "$tests" |
        tr -d '\0' # Open MPI's version ends in a NUL, which makes grep take a log for binary
done
