#!/bin/sh
# One run as 64 isolated batches:  sbatch slurm-array.sh config.toml
# When all have finished:          coalescence replay logs
# To rerun only batches 3 and 7:   sbatch --array=3,7 slurm-array.sh config.toml
#SBATCH --job-name=coalescence
#SBATCH --array=0-63
#SBATCH --cpus-per-task=4
#SBATCH --mem=8G
#SBATCH --time=04:00:00
set -eu

exec coalescence simulate "$1" --log logs --batch auto
