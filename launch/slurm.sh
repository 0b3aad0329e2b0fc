#!/usr/bin/env bash
# sbatch launch/slurm.sh solve PROBLEM -o result.h5
# Submit from the clone, or export PTSOLVE_HOME. Run launch/ptsolve --version once on a login node first.
#SBATCH --job-name=ptsolve
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --cpus-per-task=1
#SBATCH --time=00:30:00
#SBATCH --signal=USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# module load ...   (the same modules as during set-up)

home=${PTSOLVE_HOME:-$SLURM_SUBMIT_DIR}
# srun delivers SIGUSR1 and SIGTERM to the ranks, which answer with a checkpoint. A requeued job resumes.
# If ptsolve reports that the launcher does not match, add --mpi=pmix or --mpi=pmi2.
srun --kill-on-bad-exit=1 "${PTSOLVE_VENV:-$home/.venv}/bin/ptsolve" "$@"
