#!/bin/sh
# One run as 64 isolated batches:  qsub -v CONFIG=config.toml pbs-array.sh
# When all have finished:          coalescence replay logs
#PBS -N coalescence
#PBS -J 0-63
#PBS -l select=1:ncpus=4:mem=8gb
#PBS -l walltime=04:00:00
set -eu
cd "$PBS_O_WORKDIR"

batches=64 # the size of the array above, which PBS does not pass on
exec coalescence simulate "$CONFIG" --log logs --batch "auto/$batches"
