#!/usr/bin/env bash
# Sets up if needed, then runs a case on this machine's cores.
#
#   jobs/run.sh swarming                      # any argument of `kinuq run` may follow
#   KINUQ_RANKS=4 jobs/run.sh my-case.toml -o my-result.h5
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/lib/common.sh"

"$ROOT/jobs/setup.sh"
choose_launcher

# One rank a physical core, unless a scheduler or a container grants fewer.
ranks=${KINUQ_RANKS:-$("$VENV/bin/python" -c 'from kinuq_hpc.parallel.launcher import usable_cores; print(usable_cores())')}
exec "${LAUNCHER[@]}" -n "$ranks" "$VENV/bin/kinuq" run "$@"
