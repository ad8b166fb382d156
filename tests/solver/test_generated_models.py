"""`make test-long` judges many more models. ECOEPI_MODELS=first:last chooses their seeds."""

import os

import numpy as np
import pytest
from helpers import Z, model, point, stepper
from solver.reference.processes import PlainSolver, WithProcesses
from solver.reference.verdicts import DT, TOLERANCE, Judge

from ecoepi.solver.integrate import integrate

QUICK = range(8)
MANY = range(*map(int, os.environ.get("ECOEPI_MODELS", "8:24").split(":")))
MANY_WITH_PROCESSES = range(*map(int, os.environ.get("ECOEPI_MODELS", "2:8").split(":")))
TIMES = (0.5, 2.0)


@pytest.mark.parametrize(
    "seed", [*QUICK, *(pytest.param(seed, marks=pytest.mark.long) for seed in MANY)]
)
def test_a_generated_model_has_the_paths_of_the_references(seed, record_property):
    verdict = Judge(seed).all_cases()
    record_property("judged", verdict.judged)
    record_property("unjudged", verdict.unjudged)
    assert not verdict.faults
    assert verdict.judged >= 5


def paths_of(generated, start, units, paths, scheme="log_milstein", level=3):
    """Over (time, state, path), in the scaled states."""
    built = model(**generated.sections())
    row, marks = (
        point(built, **generated.values(start, units)),
        [round(t / DT) << level for t in TIMES],
    )
    result = integrate(stepper(built, scheme, DT), row, range(paths), marks, level=level)
    assert not result.status.any()
    return np.moveaxis(result.values()[0] / units, 0, -1)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in MANY_WITH_PROCESSES)]
)
def test_a_generated_model_with_processes_agrees_with_the_plain_solver(seed):
    generated = WithProcesses(seed, smooth=False)
    start, units = generated.start("ordinary"), generated.units()
    scheme = "milstein" if seed % 5 == 4 else "log_milstein"
    if not generated.is_random:
        truth = PlainSolver(generated, start, 1).solve(TIMES, 0.001)
        found = paths_of(generated, start, units, 1, scheme, level=6)
        assert found == pytest.approx(truth, rel=TOLERANCE, abs=TOLERANCE / 10)
        return
    truth = PlainSolver(generated, start, 4096).solve(TIMES, 0.002)
    found = paths_of(generated, start, units, 4096, scheme, level=2)
    # These are bounded, so their standard errors can be trusted. The last one tells 0 from 0.1.
    for measure in (np.arctan, lambda x: np.arctan(x) ** 2, lambda x: np.exp(-400 * x**2)):
        a, b = measure(found), measure(truth)
        error = np.sqrt((a.var(axis=-1) + b.var(axis=-1)) / a.shape[-1])
        assert (np.abs(a.mean(axis=-1) - b.mean(axis=-1)) <= Z * error + TOLERANCE).all()


@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(seed, marks=pytest.mark.long) for seed in MANY_WITH_PROCESSES)]
)
def test_with_processes_too_a_path_depends_on_no_other(seed):
    generated = WithProcesses(seed, smooth=False)
    built, random = model(**generated.sections()), np.random.default_rng(seed)
    walker = stepper(built, "milstein" if seed % 5 == 4 else "log_milstein")
    kinds = [("ordinary",), ("zero", "ordinary"), ("near zero", "ordinary"), ("far above",)] * 2
    rows = []
    for kind in kinds:
        changed = {k: v * random.uniform(0.8, 1) for k, v in generated.parameters.items()}
        rows.append(
            point(built, **generated.values(generated.start(*kind), generated.units(), **changed))
        )
    together = integrate(walker, np.vstack(rows), range(3, 4), [0, 77, 300])
    for n, row in enumerate(rows):
        alone = integrate(walker, row, range(11), [0, 77, 300])
        for name in ("mantissa", "exponent", "integral", "drift", "crossing", "status", "regime"):
            np.testing.assert_array_equal(
                getattr(together, name)[n, 0], getattr(alone, name)[0, 3], name
            )
