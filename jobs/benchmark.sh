#!/usr/bin/env bash
# Measures speed and memory, as ratios within this one run. Use an idle machine with two cores or more.
#
#   jobs/benchmark.sh                 everything, in about 45 minutes
#   jobs/benchmark.sh peers           beside NumPy, Dedalus, JAX, py-pde and FiPy, which it installs; draws peers.png
#   jobs/benchmark.sh peers --only=etd,lawson     beside some of them
#   jobs/benchmark.sh step memory     some of them; --help lists all
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/lib/common.sh"
source "$ROOT/jobs/lib/routes.sh"

# The peers get an environment of their own that sees ours, since Dedalus brings plug-ins for pytest.
install_peers() {
    local ours=$VENV
    local VENV=$ours/peers
    if [[ ! -f $VENV/kinuq-peers ]]; then
        say "installing the peers in $VENV"
        "$ours/bin/python" -m venv "$VENV"
        "$ours/bin/python" -c 'import site; print(f"import site; list(map(site.addsitedir, {site.getsitepackages()}))")' \
            >"$("$VENV/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')/kinuq.pth"
        [[ ! -f $ours/pip.conf ]] || cp "$ours/pip.conf" "$VENV"
        pip_install --editable "$ROOT[peers]" cython 'setuptools>=77' wheel
        touch "$VENV/kinuq-peers"
    fi
    # Dedalus has no wheels. Without isolation it builds against our NumPy and mpi4py.
    "$VENV/bin/python" -m pip show --quiet dedalus 2>/dev/null || (
        if is_debian; then apt_install build-essential python3-dev libopenmpi-dev libfftw3-dev libfftw3-mpi-dev; fi
        say "compiling Dedalus"
        CC=mpicc pip_install --no-build-isolation 'dedalus>=3.0.5,<4'
    ) || say "Dedalus could not be built: it needs mpicc, and FFTW for the same MPI."
}

"$ROOT/jobs/setup.sh"
if (($# == 0)) || [[ " $* " == *" peers "* || $* == --only* ]]; then
    install_peers
fi
choose_launcher
cd "$ROOT"
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
unset PYTHONDONTWRITEBYTECODE # or every start would compile the Python source
exec "$VENV/bin/python" -m jobs.benchmarks --launcher "${LAUNCHER[*]}" "$@"
