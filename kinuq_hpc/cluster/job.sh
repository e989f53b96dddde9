# Shell functions for a Slurm batch script.

# Runs a command on the job's tasks and returns its status. KINUQ_LAUNCHER says how, as in "mpirun".
# `scancel --batch --signal=USR1` reaches only this shell, so the signal is passed on.
launch() {
    local launcher pid status
    read -r -a launcher <<<"${KINUQ_LAUNCHER:-srun --mpi=pmix}"
    "${launcher[@]}" -n "${SLURM_NTASKS:-1}" "$@" &
    pid=$!
    trap 'kill -USR1 "$pid" 2>/dev/null || true' USR1
    while true; do
        wait "$pid" && status=0 || status=$?
        # A trapped signal ends the wait early, with a status above 128.
        kill -0 "$pid" 2>/dev/null || break
    done
    # If the launcher ended at that very moment, bash still has its own status.
    ((status != 128 + $(kill -l USR1))) || { wait "$pid" && status=0 || status=$?; }
    trap '' USR1
    return "$status"
}

# Status 75 means a checkpoint and more to do: the job goes back into the queue. A plain scancel
# ends this shell before it gets here, so a cancelled job stays cancelled.
requeue_if_stopped() {
    if (($1 == 75)); then
        scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"
    fi
    return "$1"
}
