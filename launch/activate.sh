# Sourced by the launchers with $project set. `activate EXTRAS` leaves $venv ready to use; `require_set_up`
# is for batch jobs, whose nodes may have no network to set up with.

user_extras=images,plot,fast

# A copy of a clone or of an environment still holds the original's paths, and so is not ready.
is_ready() {
    [[ -x $venv/bin/python && -f $venv/ptsolve-clone && -f $venv/ptsolve-location ]] &&
        [[ $(< "$venv/ptsolve-clone") -ef $project && $(< "$venv/ptsolve-location") -ef $venv ]] &&
        cmp -s "$project/pyproject.toml" "$venv/ptsolve-stamp-$1"
}

find_venv() {
    venv=${PTSOLVE_VENV:-$project/.venv}
    if [[ -z ${PTSOLVE_VENV:-} && ! -w $project && ! -w $venv ]] && ! is_ready "$1"; then
        venv=${XDG_CACHE_HOME:-$HOME/.cache}/ptsolve/venv-$(cd "$project" && pwd -P | cksum | cut -d ' ' -f 1)
    fi
    if [[ $venv != /* ]]; then venv=$PWD/$venv; fi
}

find_python() {
    local name names=(python3 /usr/bin/python3 python3.{14,13,12,11})
    if [[ -n ${PTSOLVE_PYTHON:-} ]]; then names=("$PTSOLVE_PYTHON"); fi
    for name in "${names[@]}"; do
        if "$name" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2> /dev/null; then
            echo "$name"
            return
        fi
    done
    echo "ptsolve set-up: Python 3.11 or newer is needed, and ${names[0]} is" \
        "$("${names[0]}" -V 2>&1 | grep '^Python' || echo missing); load one, or name it in PTSOLVE_PYTHON" >&2
    return 1
}

activate() {
    local python
    find_venv "$1"
    if ! is_ready "$1"; then
        python=$(find_python)
        "$python" "$project/launch/environment.py" "$venv" "$1" >&2
    fi
    # In a Slurm step of one task, Open MPI 4 would look for srun's PMIx and abort without it.
    if [[ ${SLURM_STEP_NUM_TASKS:-1} == 1 && -z ${PMIX_RANK:-}${PMI_RANK:-} ]]; then
        unset SLURM_STEP_ID SLURM_STEPID
    fi
}

require_set_up() {
    find_venv "$user_extras"
    if ! is_ready "$user_extras"; then
        echo "ptsolve: error: $venv is not set up for this clone; on a login node, run" \
            "$(printf %q "$project/launch/ptsolve") --version, then submit again" >&2
        exit 1
    fi
}
