#!/usr/bin/env bash
# A whole sweep inside one job, which requeues itself until every point has been tried.
# Groups of --ranks take the next point when they are free. It suits many short points; for long ones use an array.
#
#   jobs/submit.sh --ntasks=64 sweep my-sweep.toml --ranks 4
#
#SBATCH --job-name=kinuq-sweep
#SBATCH --ntasks=2
#SBATCH --output=kinuq-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue

# Account, partition, time, modules and the launcher (srun or mpirun) are set in jobs/site.sh.
# Slurm runs a copy of this file, so it finds the checkout by KINUQ_ROOT, or else where it was submitted.
root=${KINUQ_ROOT:-$SLURM_SUBMIT_DIR}
source "$root/kinuq_hpc/cluster/job.sh" || exit
kinuq=${KINUQ_VENV:-$root/.venv}/bin/kinuq

launch "$kinuq" sweep run "$@"
requeue_if_stopped $?
