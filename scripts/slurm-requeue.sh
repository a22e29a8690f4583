#!/bin/sh
# A run that outlasts the time limit: it stops with a checkpoint, and puts itself back in the queue.
#   sbatch slurm-requeue.sh config.toml
#SBATCH --job-name=coalescence
#SBATCH --cpus-per-task=8
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

checkpoint="job-$SLURM_JOB_ID.checkpoint" # a requeued job keeps its number
stop_after="${STOP_AFTER:-23h30m}"        # a little short of the time limit above

if [ -e "$checkpoint" ]; then
    coalescence resume "$checkpoint"
else
    coalescence simulate "$1" --set checkpoint.file="$checkpoint" --set checkpoint.stop_after="$stop_after"
fi
status=$?

if [ "$status" -eq 75 ]; then
    exec scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
