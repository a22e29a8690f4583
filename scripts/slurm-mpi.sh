#!/bin/sh
# One run over four nodes:  sbatch slurm-mpi.sh config.toml
# Few ranks with many threads each exchange less than many ranks do.
#SBATCH --job-name=coalescence
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=2
#SBATCH --cpus-per-task=16
#SBATCH --time=04:00:00
set -eu

# Load the cluster's MPI here, as with `module load openmpi`. srun may also need --mpi=pmix.
exec srun --cpus-per-task="$SLURM_CPUS_PER_TASK" coalescence simulate "$1" --output "results/job-$SLURM_JOB_ID"
