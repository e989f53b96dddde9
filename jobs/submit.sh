#!/usr/bin/env bash
# Submits to Slurm, with the settings of jobs/site.sh.
#
#   jobs/submit.sh [SBATCH OPTIONS] run CASE ...          one run; any argument of `kinuq run` may follow
#   jobs/submit.sh [SBATCH OPTIONS] until-done CASE ...   a run that requeues itself until it is done
#   jobs/submit.sh [SBATCH OPTIONS] sweep SWEEP ...       a sweep inside one job, likewise (`kinuq sweep run`)
#   jobs/submit.sh [SBATCH OPTIONS] array SWEEP ...       a sweep as an array (`kinuq sweep submit`)
#
# Write sbatch's options with an equals sign, as in --ntasks=64. With --dry-run nothing is submitted.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/lib/common.sh"

usage() { sed -n '2,9s/^# \{0,1\}//p' "${BASH_SOURCE[0]}"; }

options=() dry_run=() words=()
for word; do
    if [[ $word == --dry-run ]]; then dry_run=("$word"); else words+=("$word"); fi
done
set -- "${words[@]}"
while [[ ${1:-} == -* ]]; do
    case $1 in
    -h | --help) usage; exit 0 ;;
    *) options+=("$1") ;;
    esac
    shift
done
[[ $# -ge 2 && $1 =~ ^(run|until-done|sweep|array)$ ]] || { usage >&2; exit 2; }
kind=$1
shift

set +u # few sites' module systems allow it
source "${KINUQ_SITE:-$ROOT/jobs/site.sh}"
[[ -x $VENV/bin/kinuq ]] || die "there is no $VENV yet: run jobs/setup.sh first."
export KINUQ_ROOT=$ROOT KINUQ_VENV=$VENV

if [[ $kind == array ]]; then
    quoted=()
    for option in "${options[@]}"; do
        [[ $option != --ntasks=* && $option != -n* ]] || die "give an array's ranks for each point as --ranks N, after the sweep."
        quoted+=("--sbatch='${option//\'/\'\\\'\'}'")
    done
    exec "$VENV/bin/kinuq" sweep submit "${quoted[@]}" "${dry_run[@]}" "$@"
fi

command=(sbatch "${options[@]}" "$ROOT/jobs/slurm/$kind.sbatch" "$@")
if ((${#dry_run[@]})); then
    printf '%q ' "${command[@]}"
    echo
else
    exec "${command[@]}"
fi
