#!/usr/bin/env bash
# Makes .venv/ with kinuq in it. Quick when there is nothing to do.
#
#   jobs/setup.sh            keep the route used before; at first, --system
#   jobs/setup.sh --system   Debian's or Ubuntu's MPI, PETSc and parallel HDF5 (root or sudo, once)
#   jobs/setup.sh --source   compile against the MPI and parallel HDF5 that are loaded
#   jobs/setup.sh --wheels   MPICH from a wheel; no PETSc, serial HDF5, no root
#   --dev                    also the test and lint tools
#
# KINUQ_VENV names another folder. PYTHON names the interpreter for --source and --wheels.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/lib/common.sh"
source "$ROOT/jobs/lib/routes.sh"

recorded() { cat "$VENV/kinuq-$1" 2>/dev/null || true; }

route=$(recorded route)
dev=
for argument; do
    case $argument in
    --system | --source | --wheels) route=${argument#--} ;;
    --dev) dev=dev ;;
    -h | --help) sed -n '2,10s/^# \{0,1\}//p' "${BASH_SOURCE[0]}"; exit 0 ;;
    *) say "unknown option '$argument'; see jobs/setup.sh --help"; exit 2 ;;
    esac
done
route=${route:-system}

# The stack (MPI, PETSc, HDF5) is installed once; the package again whenever its requirements change.
stack="$route $VENV"
package="$ROOT $(cksum <"$ROOT/pyproject.toml")"
is_ready() {
    [[ -x $VENV/bin/python && $(recorded stack) == "$stack" && $(recorded package) == "$package" ]] &&
        [[ -z $dev || $(recorded dev) == "$package" ]]
}
is_ready && exit 0

# Jobs that start together must not install over each other.
if have flock && exec 9<"$ROOT/pyproject.toml" && flock 9 2>/dev/null; then
    is_ready && exit 0
fi

if [[ $(recorded stack) != "$stack" || ! -x $VENV/bin/python ]]; then
    if [[ -n $(ls -A "$VENV" 2>/dev/null) && -z $(recorded route) ]]; then
        die "$VENV was not made by this script. Move it away, or set KINUQ_VENV to another folder."
    fi
    PYTHON=${PYTHON:-python3}
    VENV_OPTIONS=()
    "prepare_$route"
    "$PYTHON" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        die "$PYTHON is not Python 3.11 or later with the venv module. Set PYTHON to one, and use --source or --wheels."
    say "making $VENV by the $route route"
    rm -rf "$VENV"
    mkdir -p "$VENV"
    echo "$route" >"$VENV/kinuq-route"
    "$PYTHON" -m venv "${VENV_OPTIONS[@]}" "$VENV"
    "install_$route"
    echo "$stack" >"$VENV/kinuq-stack"
fi

extras=$dev
[[ $route != wheels ]] || extras=mpich${dev:+,dev}
say "installing kinuq-hpc${extras:+[$extras]} and what pyproject.toml lists for it (numba, SciPy and others)"
pins=()
[[ ! -f $VENV/constraints.txt ]] || pins=("$(cat "$VENV/constraints.txt")")
pip_install --editable "$ROOT${extras:+[$extras]}" "${pins[@]}"
# pip does this for any other install. Ranks that may not write here would otherwise repeat it at every start.
"$VENV/bin/python" -m compileall -qq "$ROOT/kinuq_hpc" || true

if [[ $route != wheels ]]; then
    "$VENV/bin/python" -c 'import sys, h5py, petsc4py; sys.exit(not h5py.get_config().mpi)' ||
        die "PETSc or parallel HDF5 did not arrive; '$VENV/bin/kinuq doctor' says more."
fi
echo "$package" >"$VENV/kinuq-package"
[[ -z $dev ]] || echo "$package" >"$VENV/kinuq-dev"
say "ready: $VENV/bin/kinuq"
