#!/usr/bin/env bash
# launch/pbs.sh solve PROBLEM -o result.h5
# Outside a job, this submits itself with qsub. Run launch/ptsolve --version once on a login node first.
#PBS -N ptsolve
#PBS -S /bin/bash
#PBS -l select=1:ncpus=16:mpiprocs=16:ompthreads=1
#PBS -l walltime=00:30:00
#PBS -r y
#PBS -j oe
set -euo pipefail

# qsub -v would split the arguments at commas, so they travel quoted in a copy of this script.
if [[ -z ${PBS_NODEFILE:-} ]]; then
    : "${1:?name a command, as in: $0 solve annulus -o annulus.h5}"
    clone=${PTSOLVE_HOME:-$(dirname "$(dirname "$(readlink -f "$0")")")}
    {
        grep -E '^#(!|PBS)' "$0"
        printf 'export PTSOLVE_HOME=%q PTSOLVE_VENV=%q\nset --' "$clone" "${PTSOLVE_VENV:-}"
        printf ' %q' "$@"
        printf '\n'
        grep -Ev '^#(!|PBS)' "$0"
    } | qsub
    exit
fi

# module load ...   (the same modules as during set-up)

cd "$PBS_O_WORKDIR"
project=${PTSOLVE_HOME:-$PBS_O_WORKDIR}
if [[ ! -f $project/launch/batch.sh ]]; then
    echo "ptsolve: error: $project is not the clone; submit from there, or export PTSOLVE_HOME" >&2
    exit 1
fi
source "$project/launch/batch.sh"
read -ra words <<< "${ARGUMENTS:-}"  # from qsub -v ARGUMENTS="solve PROBLEM"
if (( $# == 0 && ${#words[@]} )); then set -- "${words[@]}"; fi
# PBS leaves little time after SIGTERM, so rely on solver.checkpoint_seconds. A rerun resumes.
exec "$project/launch/ptsolve" -n "$(grep -c . "$PBS_NODEFILE")" "$@"
