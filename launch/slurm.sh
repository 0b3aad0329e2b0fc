#!/usr/bin/env bash
# sbatch launch/slurm.sh solve PROBLEM -o result.h5
# Submit from the clone, or export PTSOLVE_HOME. Run launch/ptsolve --version once on a login node first.
#SBATCH --job-name=ptsolve
#SBATCH --nodes=1-2
#SBATCH --ntasks=16
#SBATCH --cpus-per-task=1
#SBATCH --time=00:30:00
#SBATCH --signal=USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# module load ...   (the same modules as during set-up)
# export SLURM_MPI_TYPE=...   (if your site prescribes one of `srun --mpi=list`)

project=${PTSOLVE_HOME:-$SLURM_SUBMIT_DIR}
if [[ ! -f $project/launch/batch.sh ]]; then
    echo "ptsolve: error: $project is not the clone; submit from there, or export PTSOLVE_HOME" >&2
    exit 1
fi
source "$project/launch/batch.sh"
choose_slurm_mpi
# srun delivers SIGUSR1 and SIGTERM to the ranks, which answer with a checkpoint. A requeued job resumes.
PTSOLVE_SAME_COMMAND=1 srun --kill-on-bad-exit=1 "$venv/bin/python" -P -m ptsolve "$@"
