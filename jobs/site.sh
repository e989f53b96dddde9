# Your cluster's settings, for every job that jobs/submit.sh submits. This is the one file to edit.
# To keep it out of the checkout, copy it and name the copy in KINUQ_SITE.

# The modules that were loaded for jobs/setup.sh --source. Jobs inherit them.
# module load gcc openmpi hdf5 python

# sbatch reads these itself.
# export SBATCH_ACCOUNT=my-project
# export SBATCH_PARTITION=compute
export SBATCH_TIMELIMIT=${SBATCH_TIMELIMIT:-04:00:00}

# How a job starts its ranks: "srun --mpi=pmix", "srun", or "mpirun".
export KINUQ_LAUNCHER=${KINUQ_LAUNCHER:-srun --mpi=pmix}
