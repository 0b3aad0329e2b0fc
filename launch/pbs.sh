#!/usr/bin/env bash
# qsub -v ARGUMENTS="solve PROBLEM -o result.h5" launch/pbs.sh
# Submit from the clone, or pass PTSOLVE_HOME too. Run launch/ptsolve --version once on a login node first.
#PBS -N ptsolve
#PBS -l select=1:ncpus=16:mpiprocs=16:ompthreads=1
#PBS -l walltime=00:30:00
#PBS -r y
#PBS -j oe
set -euo pipefail

# module load ...   (the same modules as during set-up)

cd "$PBS_O_WORKDIR"
home=${PTSOLVE_HOME:-$PBS_O_WORKDIR}
read -ra arguments <<< "${ARGUMENTS:-}"
# PBS leaves little time after SIGTERM, so rely on solver.checkpoint_seconds. A rerun resumes.
exec "$home/launch/ptsolve" -n "$(grep -c . "$PBS_NODEFILE")" "${arguments[@]}"
