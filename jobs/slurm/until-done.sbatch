#!/usr/bin/env bash
# A run that may need many time limits. Before each one it writes a checkpoint and requeues itself.
#
#   jobs/submit.sh --ntasks=64 until-done my-case.toml -o my-result.h5
#
#SBATCH --job-name=kinuq
#SBATCH --ntasks=2
#SBATCH --output=kinuq-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue

# Account, partition, time, modules and the launcher (srun or mpirun) are set in jobs/site.sh.
# Slurm runs a copy of this file, so it finds the checkout by KINUQ_ROOT, or else where it was submitted.
root=${KINUQ_ROOT:-$SLURM_SUBMIT_DIR}
source "$root/kinuq_hpc/cluster/job.sh" || exit
kinuq=${KINUQ_VENV:-$root/.venv}/bin/kinuq

launch "$kinuq" run --resume "$@"
requeue_if_stopped $?
