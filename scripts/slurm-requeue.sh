#!/bin/sh
# A run that outlasts the time limit: it stops with a checkpoint, and puts itself back in the queue.
#   sbatch slurm-requeue.sh config.toml
# For several ranks, add --ntasks=N, and load the cluster's MPI below.
#SBATCH --job-name=coalescence
#SBATCH --cpus-per-task=8
#SBATCH --time=24:00:00
#SBATCH --signal=B:USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

checkpoint="job-$SLURM_JOB_ID.checkpoint" # a requeued job keeps its number
launcher=
if [ "${SLURM_NTASKS:-1}" -gt 1 ]; then
    launcher="srun --cpus-per-task=${SLURM_CPUS_PER_TASK:-1}"
fi

# Slurm warns this script ten minutes before the limit. USR1 is passed on, since launchers kill soon after a TERM.
trap 'kill -USR1 "$run"' USR1 TERM
if [ -e "$checkpoint" ]; then
    $launcher coalescence resume "$checkpoint" &
else
    $launcher coalescence simulate "$1" --set checkpoint.file="$checkpoint" ${STOP_AFTER:+--set checkpoint.stop_after="$STOP_AFTER"} &
fi
run=$!

wait "$run"
status=$?
while [ "$status" -gt 128 ] && kill -0 "$run" 2>/dev/null; do # a signal ends the wait, but not the run
    wait "$run"
    status=$?
done

# 75 is a stop with a checkpoint. 138 is a USR1 that came while the run was still starting, and so had nothing new to save.
if [ "$status" -eq 75 ] || [ "$status" -eq 138 ]; then
    exec scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
