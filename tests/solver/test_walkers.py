"""Walkers stop, are cloned and go on, and are still paths of the model."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, Z, model, point, stepper, with_startup_code

from ecoepi.solver import layout
from ecoepi.solver.integrate import integrate
from ecoepi.solver.walkers import Walkers

MODELS = {
    "seasons and a late switch": {
        "equations": {"dx": "x*(1 + sin(3*t) - step(t - 45.005)/2 - x)*dt + 0.5*x*dB"}
    },
    "jumps, regimes and a delay": {
        "jumps": {"dN": {"rate": "2*x", "compensated": False, "marks": {"m": "uniform(0, 0.6)"}}},
        "regimes": {"generator": [[-1, 1], [2, -2]], "values": {"r": [2, 0.5]}},
        "equations": {"dx": "x*(r - x(t - 0.4))*dt + 0.3*x*dB - m*x*dN"},
    },
    "a species that touches 0": {"equations": {"dx": "(0.3 - x)*dt + sqrt(x)*dB"}},
}


def shuffled(sections, count, stages, level=0):
    """The walkers' levels at the end. At each stop a tenth is overwritten by clones of others."""
    random, made = np.random.default_rng(1), model(species={"x": 1}, **sections)
    solver = stepper(made)
    walkers = Walkers(solver, point(made)[0], count, Walkers.seeds(solver, random), level)
    for steps in stages:
        walkers.advance(steps, Walkers.seeds(solver, random))
        order = random.permutation(count)
        walkers.clone(order[: count // 10], order[-(count // 10) :])
    walkers.advance(400, Walkers.seeds(solver, random))
    assert not walkers.failed.any()
    return walkers.level(0)


@pytest.mark.parametrize("name", MODELS)
def test_walkers_have_the_law_of_paths_that_never_stopped(name):
    count, stages = 2000, [6, 50, 14, 330] * 11
    levels = np.exp(shuffled(MODELS[name], count, stages))
    made = model(species={"x": 1}, **MODELS[name])
    paths = integrate(stepper(made), point(made), range(count), [sum(stages) + 400]).values(0)
    assert len(np.unique(levels)) > 0.99 * count  # a clone has parted from its parent
    for power in (1, 2):
        ours, theirs = levels**power, paths.ravel() ** power
        assert abs(ours.mean() - theirs.mean()) < Z * np.sqrt((ours.var() + theirs.var()) / count)


@pytest.mark.parametrize("name", MODELS)
def test_a_clone_needs_none_of_the_rows_that_it_is_not_given(name, monkeypatch):
    usual = shuffled(MODELS[name], 200, [10] * 60)
    monkeypatch.setattr(layout, "passing_rows", lambda states: [])
    np.testing.assert_array_equal(usual, shuffled(MODELS[name], 200, [10] * 60))


def test_twins_at_twice_the_step_share_the_noise():
    sections = MODELS["seasons and a late switch"]
    fine, coarse = (shuffled(sections, 200, [6, 50, 14], level) for level in (0, -1))
    assert 0 < np.std(fine - coarse) < 0.05 * np.std(fine)


@pytest.mark.long
def test_walkers_do_not_depend_on_the_number_of_lanes(tmp_path):
    other = f"import ecoepi.solver.layout as layout; layout.LANES = {24 - layout.LANES}"
    environment = with_startup_code(tmp_path / "site", other, ECOEPI_KERNELS=str(tmp_path))
    script = (
        f"import sys; sys.path[:0] = [{str(ROOT / 'tests')!r}, {str(ROOT / 'tests/solver')!r}]\n"
        "from test_walkers import *\n"
        "np.save(sys.argv[1], shuffled({'equations': {'dx': 'x*(1 - x)*dt + x*dB'}}, 100, [6, 50]))"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "x.npy"], env=environment, check=True)
    here = shuffled({"equations": {"dx": "x*(1 - x)*dt + x*dB"}}, 100, [6, 50])
    np.testing.assert_array_equal(here, np.load(tmp_path / "x.npy"))
