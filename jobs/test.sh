#!/usr/bin/env bash
# Sets up if needed, then runs the serial tests, and the MPI tests on 2 and on 3 ranks.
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
OMPI_MCA_mpi_yield_when_idle=1 "$VENV/bin/python" -m pytest -q --ignore tests/mpi --numprocesses 3 --dist loadfile

# Only a timer thread can end a rank that waits inside MPI. The first rank speaks for all;
# any rank that fails says so on standard error and aborts (tests/conftest.py).
mpi_pytest=("$VENV/bin/python" -m pytest -q --with-mpi --timeout-method=thread -p no:cacheprovider tests/mpi)
for ranks in 2 3; do
    say "MPI tests on $ranks ranks"
    "${LAUNCHER[@]}" -n 1 "${mpi_pytest[@]}" : -n $((ranks - 1)) bash -c 'exec "$@" >/dev/null' - "${mpi_pytest[@]}" |
        tr -d '\0' # Open MPI's version ends in a NUL, which makes grep take a log for binary
done
