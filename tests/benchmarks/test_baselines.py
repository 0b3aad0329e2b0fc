"""The baselines solve ptsolve's problem, with the exact gradient. Nothing here looks at a time."""

import json
import sys

import nibabel
import numpy as np
import pytest
from support import ranks

ENVIRONMENT = {"PYTHONPATH": str(ranks.PROJECT), "PTSOLVE_VENV": sys.prefix}
launched = pytest.mark.skipif(not ranks.LAUNCHED, reason="needs launch/test")

# The objective is quadratic, so a central difference is its exact derivative.
GRADIENT = """
    import json, sys
    import numpy as np
    from benchmarks.baselines.stepping import after, iterates

    def gradient_error(system):
        h, Y = np.diff(system.times), np.empty((len(system.times), len(system.start)))
        V, direction = np.random.default_rng(0).standard_normal((2, *Y[1:].shape))

        def misfit(V):
            system.forward(system.start, lambda n: system.source(n) + V[n], Y)
            return system.norm(system.weights, system.E @ Y - system.data) / 2

        difference, adjoint = (misfit(V + direction) - misfit(V - direction)) / 2, np.empty_like(V)
        misfit(V)
        system.backward(system.E @ Y - system.data, adjoint)
        return abs((system.norm(h, adjoint + direction) - system.norm(h, adjoint - direction)) / 4 / difference - 1)
"""


def figures(count, program, *arguments):
    return json.loads(ranks.succeeded(ranks.python(count, GRADIENT + program, *arguments, **ENVIRONMENT)).stdout)


def benchmark(name, *arguments):
    return ranks.wait(ranks.start([sys.executable, "-m", f"benchmarks.{name}", *arguments], **ENVIRONMENT))


@pytest.fixture
def ball(tmp_path):
    """A round brain, 9 voxels across, with white matter inside."""
    radius = np.linalg.norm(np.indices((9, 9, 9)) - 4.0, axis=0)
    labels = (radius < 4.2).astype(np.uint8) + (radius < 2)
    nibabel.save(nibabel.Nifti1Image(labels, np.diag([4.0, 4, 4, 1])), tmp_path / "tissue.nii.gz")
    return tmp_path


def test_steps_on_splines_have_the_exact_gradient_and_reach_our_optimum_to_second_order():
    program = """
    from pathlib import Path
    import ptsolve
    from benchmarks.baselines import accuracy, moving, on_splines
    from ptsolve.spaces.model import discretise

    def problem(steps):
        return ptsolve.Problem.read(moving.MOVING, moving.Entry(1e-2, 0.0, "weak", 5, steps).changes)

    ptsolve.solve(problem(128), output="ours.h5")
    points = np.random.default_rng(0).uniform(0.75, 1.4, (50, 2))
    truth, found = accuracy.Reference.of(Path("ours.h5"), accuracy.kinks(problem(16)), points), {}
    for rule in "midpoint", "trapezoid":
        space = discretise(problem(16)).space
        systems = [on_splines.stepped(problem(steps), space, rule) for steps in (64, 128)]
        errors = [truth.error(truth.sampler(space, own.times)(after(20, iterates(own)))) for own in systems]
        found[rule] = gradient_error(systems[0]), *errors
    print(json.dumps(found))
    """
    for gradient, coarse, fine in figures(None, program).values():
        assert gradient < 1e-9 and fine < 1e-3 and 3.5 < coarse / fine < 4.5


@pytest.mark.slow
def test_steps_on_divided_voxels_have_the_exact_gradient_and_reach_our_optimum_to_second_order(ball):
    program = """
    from pathlib import Path
    import ptsolve
    from mpi4py import MPI
    from benchmarks.baselines import accuracy, brain, on_voxels
    from benchmarks.brain_study import write_study

    study, changes = Path(sys.argv[1]), brain.TRUE_RATES | {"objective.alpha": 3.0}
    if MPI.COMM_WORLD.rank == 0:
        write_study(study, study, 1)
    MPI.COMM_WORLD.barrier()
    ptsolve.solve(ptsolve.Problem.read(study / "brain.toml", changes | brain.FINE), output=study / "ours.h5")
    with on_voxels.divided(str(study / "brain.toml"), changes) as (problem, space, group):
        truth = accuracy.Reference.of(study / "ours.h5", accuracy.kinks(problem), brain.interior(study))
        schemes = [on_voxels.Scheme(steps, 1.5, 1e-10, 1e-10) for steps in (16, 64, 128)]
        few, *systems = (on_voxels.stepped(problem, space, group, scheme)[0] for scheme in schemes)
        values = [truth.sampler(space, own.times)(after(10, iterates(own))) for own in systems]
        found = gradient_error(few), *(truth.error(group.sum(own)) for own in values)
        if group.rank == 0:
            print(json.dumps(found))
    """
    gradient, coarse, fine = figures(2, program, ball)
    assert gradient < 1e-7 and fine < 1e-3 and 3.5 < coarse / fine < 4.5


def test_the_search_follows_a_valley_to_its_least_work():
    program = """
    from benchmarks.baselines.descent import cheapest

    def attempt(place, bound):
        return (3 * place[0] + place[1], place) if place[0] * place[1] >= 48 else None

    print(json.dumps(cheapest(attempt, (1, 1), (2, 2), [(-1, 0), (0, -1), (-1, 1), (-1, 2)])[1]))
    """
    assert figures(None, program) == [4, 12]


@launched
@pytest.mark.slow
def test_the_quick_comparison_reaches_our_optimum_and_draws_it(tmp_path):
    tables = ranks.succeeded(benchmark("baselines", "--quick", "--plot", tmp_path / "errors.png")).stdout.split("\n\n")
    assert [len(table.splitlines()) for table in tables] == [3, 3]
    assert (tmp_path / "errors.png").read_bytes().startswith(b"\x89PNG")


@launched
@pytest.mark.slow
def test_the_brains_baseline_is_tuned_to_our_error(ball):
    lines = ranks.succeeded(benchmark("baselines.brain", ball, "--coarsen", 1, "--repeats", 1)).stdout.splitlines()
    ours, theirs = (float(line.split("|")[4]) for line in lines if line.startswith(("| ptsolve", "| (c)")))
    assert ours / 2 < theirs <= ours < 1e-3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["baselines", "--plot", "nowhere/a.png"], "folder that exists"), (["baselines.brain", "."], "no tissue.nii.gz")],
)
def test_bad_arguments_are_refused_before_any_run(arguments, message):
    done = benchmark(*arguments)
    assert done.returncode == 2 and message in done.stderr
