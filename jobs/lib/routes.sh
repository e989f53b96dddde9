# Sourced by setup.sh: the three ways to get MPI, PETSc and HDF5.
# prepare_ROUTE sees to the system and sets PYTHON; install_ROUTE fills the new environment.

pip_install() { "$VENV/bin/python" -m pip install --quiet --disable-pip-version-check "$@" >&2; }

have() { command -v "$1" >/dev/null; }

is_debian() { have apt-get && have dpkg-query; }

# Installs those of the named packages that are missing. Nothing else here needs root.
apt_install() {
    local package missing=() as_root=()
    for package; do
        [[ $(dpkg-query -W -f '${Status}' "$package" 2>/dev/null) == *"ok installed"* ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    local advice="Ask an administrator for 'apt-get install ${missing[*]}', or use jobs/setup.sh --wheels, which needs no root."
    if [[ $EUID -ne 0 ]]; then
        have sudo || die "system packages are missing and there is no sudo. $advice"
        as_root=(sudo)
    fi
    say "installing system packages${as_root:+ with sudo}: ${missing[*]}"
    "${as_root[@]}" apt-get update -qq >&2 || say "apt-get update failed; trying with the lists at hand"
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq -y --no-install-recommends "${missing[@]}" >/dev/null ||
        die "the system packages could not be installed. $advice"
}

prepare_system() {
    is_debian || die "the default route needs Debian or Ubuntu. On this system choose one of:
  jobs/setup.sh --source   with an MPI and a parallel HDF5 loaded (mpicc and h5pcc on PATH); 10 to 20 minutes
  jobs/setup.sh --wheels   needs only Python; no PETSc, and rank 0 writes the results"
    apt_install openmpi-bin python3-mpi4py python3-petsc4py python3-h5py-mpi python3-venv
    PYTHON=/usr/bin/python3
    VENV_OPTIONS=(--system-site-packages)
}

install_system() {
    local site numpy_major h5py_version petsc_modules
    site=$("$VENV/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')

    # The distribution's modules work only with the NumPy major version that they were built for.
    # As pip.conf, the pin also holds for whatever the user installs later.
    numpy_major=$("$PYTHON" -I -c 'import numpy; print(numpy.__version__.split(".")[0])')
    echo "numpy==$numpy_major.*" >"$VENV/constraints.txt"
    printf '[install]\nconstraint = %s\n' "$("$PYTHON" -c \
        'import pathlib, sys; print(pathlib.Path(sys.argv[1]).as_uri())' "$VENV/constraints.txt")" >"$VENV/pip.conf"

    # Debian registers h5py under another name, so pip would put a serial wheel over it.
    h5py_version=$("$PYTHON" -I -c 'import h5py; print(h5py.__version__)')
    mkdir -p "$site/h5py-$h5py_version.dist-info"
    printf 'Metadata-Version: 2.1\nName: h5py\nVersion: %s\n' "$h5py_version" \
        >"$site/h5py-$h5py_version.dist-info/METADATA"

    # Debian's h5py picks its parallel build by this variable, and its petsc4py is found
    # only through a link that comes with some seventy development packages.
    petsc_modules=$(printf '%s\n' /usr/lib/petscdir/petsc*/*-real/lib/python3/dist-packages | sort -V | tail -n 1)
    printf '%s\n' 'import os; os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")' "$petsc_modules" \
        >"$site/kinuq-debian.pth"
}

prepare_source() {
    if have mpicc && { [[ -n ${HDF5_DIR:-} ]] || have h5pcc; }; then
        say "building against $(command -v mpicc)"
    elif is_debian; then
        apt_install build-essential pkg-config openmpi-bin libopenmpi-dev libhdf5-openmpi-dev \
            libblas-dev liblapack-dev python3-dev python3-venv
    else
        die "--source needs mpicc, a parallel HDF5 (h5pcc on PATH, or HDF5_DIR set), BLAS and LAPACK.
Load or install them, for example 'module load openmpi hdf5', and run this again."
    fi
}

install_source() {
    local hdf5
    if [[ -n ${HDF5_DIR:-} ]]; then
        hdf5="HDF5_DIR=$HDF5_DIR"
    elif [[ $(command -v h5pcc) == /usr/bin/* ]] && pkg-config --exists hdf5-openmpi 2>/dev/null; then
        hdf5=HDF5_PKGCONFIG_NAME=hdf5-openmpi
    else
        hdf5="HDF5_DIR=$(dirname "$(dirname "$(command -v h5pcc)")")"
    fi
    # No pip cache: it may hold a build against another MPI. No build isolation: it would compile
    # an old mpi4py. -O1: these are thin wrappers, and optimising them takes minutes.
    say "installing build tools and NumPy"
    pip_install --upgrade pip setuptools wheel cython pkgconfig numpy numba
    say "compiling mpi4py"
    CFLAGS="-O1 -g0" pip_install --no-cache-dir --no-binary mpi4py mpi4py
    say "compiling h5py with MPI ($hdf5)"
    (export "${hdf5?}" CFLAGS="-O1 -g0" CC=mpicc HDF5_MPI=ON
        pip_install --no-cache-dir --no-build-isolation --no-binary h5py h5py)
    if [[ -z ${PETSC_DIR:-} ]]; then
        say "compiling PETSc, the longest part"
        PETSC_CONFIGURE_OPTIONS=${PETSC_CONFIGURE_OPTIONS:-"--with-fc=0 --with-cxx=0 --with-debugging=0 --with-x=0 COPTFLAGS=-O2"} \
            pip_install --no-cache-dir petsc
    fi
    say "compiling petsc4py"
    CFLAGS="-O1 -g0" pip_install --no-cache-dir --no-build-isolation "petsc4py$(site_petsc_pin)"
}

# petsc4py must have the version of a site's own PETSc.
site_petsc_pin() {
    [[ -n ${PETSC_DIR:-} ]] || return 0
    awk '$2 == "PETSC_VERSION_MAJOR" {major = $3} $2 == "PETSC_VERSION_MINOR" {minor = $3}
         END {printf "==%s.%s.*", major, minor}' "$PETSC_DIR/include/petscversion.h"
}

prepare_wheels() { :; }

install_wheels() { :; }
