# Sourced by the job templates with $project set. Leaves $venv ready to use, or ends the job.

source "$project/launch/activate.sh"
require_set_up

# Slurm's own default connects no ranks. Open MPI speaks PMIx; MPICH and its relatives speak PMI.
choose_slurm_mpi() {
    local default library offered wanted=pmi2
    default=$(scontrol show config 2> /dev/null | sed -n 's/^MpiDefault *= *//p') || true
    if [[ -n ${SLURM_MPI_TYPE:-} || ! $default =~ ^(none|\(null\)|)$ ]]; then return; fi
    library=$("$venv/bin/python" -P -c 'import mpi4py; mpi4py.rc.initialize = False
from mpi4py import MPI; print(MPI.get_vendor()[0])' 2> /dev/null) || true
    offered=$(srun --mpi=list 2>&1) || true
    if [[ $library == "Open MPI" && $offered == *pmix* ]]; then
        wanted=pmix
        # With Slurm 22.05's tree fence, one node can leave MPI_Init early, and its first message crashes a slower one.
        export SLURM_PMIX_FENCE=${SLURM_PMIX_FENCE:-ring}
    fi
    if [[ $offered == *$wanted* ]]; then export SLURM_MPI_TYPE=$wanted; fi
}
