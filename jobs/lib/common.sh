# Sourced by the scripts in jobs/: where things are, and how to start ranks.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
VENV=${KINUQ_VENV:-$ROOT/.venv}
[[ $VENV == /* ]] || VENV=$PWD/$VENV

say() { printf 'kinuq: %s\n' "$*" >&2; }
die() { say "$@"; exit 1; }

# Fills the array LAUNCHER with the mpiexec that belongs to the environment's MPI.
choose_launcher() {
    if [[ -x $VENV/bin/mpiexec ]]; then
        LAUNCHER=("$VENV/bin/mpiexec")
        return
    fi
    command -v mpiexec >/dev/null || die "mpiexec is not on PATH: load the MPI module that $VENV was built with."
    LAUNCHER=(mpiexec)
    if [[ $(mpiexec --version 2>&1) =~ Open\ MPI|OpenRTE ]]; then
        LAUNCHER+=(--oversubscribe)
        # On one machine there is no fabric to look for, and looking takes a fifth of a second.
        export OMPI_MCA_pml=${OMPI_MCA_pml:-ob1}
        if [[ $EUID -eq 0 ]]; then
            export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
        fi
    fi
}
