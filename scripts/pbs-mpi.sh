#!/bin/sh
# One run over four nodes:  qsub -v CONFIG=config.toml pbs-mpi.sh
#PBS -N coalescence
#PBS -l select=4:ncpus=32:mpiprocs=2
#PBS -l walltime=04:00:00
set -eu
cd "$PBS_O_WORKDIR"

# Load the cluster's MPI here. Unbound ranks share out their node's cores by themselves.
ranks=$(wc -l < "$PBS_NODEFILE")
exec mpirun -n "$ranks" --bind-to none coalescence simulate "$CONFIG" --output "results/job-$PBS_JOBID"
