#!/usr/bin/env bash
# One run. If the time limit nears it stops with a checkpoint; submit it again to go on.
#
#   jobs/submit.sh --ntasks=64 run my-case.toml -o my-result.h5
#
#SBATCH --job-name=kinuq
#SBATCH --ntasks=2
#SBATCH --output=kinuq-%j.log
#SBATCH --open-mode=append

# Account, partition, time, modules and the launcher (srun or mpirun) are set in jobs/site.sh.
# Slurm runs a copy of this file, so it finds the checkout by KINUQ_ROOT, or else where it was submitted.
root=${KINUQ_ROOT:-$SLURM_SUBMIT_DIR}
source "$root/kinuq_hpc/cluster/job.sh" || exit
kinuq=${KINUQ_VENV:-$root/.venv}/bin/kinuq

# With --resume, a job that Slurm restarts after a node's failure goes on from its checkpoint.
launch "$kinuq" run --resume "$@"
