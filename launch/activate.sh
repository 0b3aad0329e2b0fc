# Sourced by the launchers with $project and $extras set. Leaves $venv ready to use.

venv=${PTSOLVE_VENV:-$project/.venv}
if ! cmp -s "$project/pyproject.toml" "$venv/ptsolve-stamp-$extras"; then
    "${PTSOLVE_PYTHON:-python3}" "$project/launch/environment.py" "$venv" "$extras" >&2
fi
