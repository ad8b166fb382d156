"""Invasion runs simulate only what they must, and give the rates that whole runs would."""

import numpy as np
import pytest
from helpers import Z, model, point, summary_of

import ecoepi
from ecoepi.ensemble.runs import PILOT
from ecoepi.io.zarr_files import ByPoint
from ecoepi.model.reader.load import builtin_names
from ecoepi.persistence import rare_species
from ecoepi.persistence.invasion import PRECISE, Invasion
from ecoepi.persistence.rare_species import PILOTS_SHORTER, RareDrift
from ecoepi.solver.integrate import integrate
from ecoepi.stores.summary import summary_warnings
from ecoepi.study.study_file import study_from_keys

PREDATION = {
    "species": {"x": 1, "y": 1},
    "parameters": {"r": 1, "c": 1, "m": 0.5, "s": 0.2},
    "equations": {"dx": "x*(r - x - y)*dt + 0.8*x*dB1", "dy": "y*(c*x - m)*dt + s*y*dB2"},
}
MEAN_PREY = 1 - 0.8**2 / 2
# Each has something that must keep points from sharing, or that is easy to lose in the limit.
AWKWARD = {
    "a divisor that is rare where k is 0": ("x*(1 - x) - a*x*y/(k + y)", "y*(x*y/(k + y) - m)"),
    "terms that cancel": ("x*(1 - x) - a*(1 - exp(-y))*x", "x*(1 - exp(-a*y)) - m*y"),
    "a root of the invader": ("x*(1 - x) - a*x*sqrt(y)", "y*(a*x - m - k*sqrt(y))"),
    "a kink": ("x*(1 - x) - x*min(y, k)", "y*(a*max(x - k, 0) - m)"),
    "seasons": ("x*(1 + k*sin(t) - x - y)", "y*(a*x*cos(t)^2 - m + k*x^2)"),
    "a parameter in both": ("x*(1 - a*x - y)", "y*(a*x - m/(1 + k))"),
    "a ratio": ("x*(1 - x) - a*x*y/(k*y + x)", "y*(a*x/(k*y + x) - m)"),
}


@pytest.fixture
def spent(monkeypatch):
    """The path-steps of each call of the solver."""
    calls = []

    def counting(stepper, points, paths, marks, **options):
        calls.append(len(points) * len(paths) * marks[-1])
        return integrate(stepper, points, paths, marks, **options)

    monkeypatch.setattr(rare_species, "integrate", counting)
    return calls


def rates(built, **keys):
    study = study_from_keys(built, {"t_end": 200, "paths": 64} | keys)
    points = study.grid[np.arange(len(study.grid))]
    return Invasion.of(study).compute(points, range(study.invasion_paths))["invasion_rate"]


def assert_shared_runs_equal_whole_ones(built, points):
    """On every face and in several orders. The step is so short that none is subdivided."""
    species = built.dynamics.species
    run = Invasion.of(study_from_keys(built, {"t_end": 2, "dt": 2e-4}))
    for rarity in np.ndindex(*[3] * species):
        rarities, wanted = np.tile(rarity, (len(points), 1)), np.ones((len(points), species), bool)
        found = RareDrift(run, range(2))(points, rarities, wanted)
        whole = integrate(run.stepper, points, range(2), run.marks().tolist(), rarity=rarities)
        absorbed = found == -np.inf
        assert (whole.absent(-1)[:, :, None, :species] | ~absorbed).all()
        found[absorbed] = whole.drift[..., :species][absorbed]
        # A level is summed at the ends of the steps, and a drift at their starts.
        np.testing.assert_allclose(found, whole.drift[..., :species], rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("name", builtin_names())
def test_shared_runs_give_the_drifts_of_whole_ones_in_the_built_in_models(name):
    row = point(built := ecoepi.load_model(name))
    factors = np.random.default_rng(1).uniform(0.5, 1.5, (3, row.shape[1]))
    assert_shared_runs_equal_whole_ones(built, row * factors)


@pytest.mark.long
@pytest.mark.parametrize("name", AWKWARD)
def test_shared_runs_give_the_drifts_of_whole_ones_in_awkward_models(name):
    prey, predators = AWKWARD[name]
    built = model(
        species={"x": 0.7, "y": 0.4},
        parameters={"a": 0.8, "m": 0.3, "k": 0.5},
        equations={"dx": f"({prey})*dt + 0.3*x*dB1", "dy": f"({predators})*dt + m*y*dB2"},
    )
    values = [{}, {"k": 0}, {"a": 0}, {"a": 1.7, "m": 0.9}]
    assert_shared_runs_equal_whole_ones(built, np.vstack([point(built, **v) for v in values]))


def test_points_with_the_same_residents_cost_one_run_and_have_their_exact_rates(spent):
    built, c, m = model(**PREDATION), np.array([0.5, 1, 2]), np.linspace(0.1, 1.5, 5)
    rates(built, invasion_paths=64)
    alone = sum(spent)
    found = rates(built, invasion_paths=64, sweep={"c": c, "m": m})[..., 1]
    assert sum(spent) - alone < 1.1 * alone + 15 * PILOT * 20_000 * 2 / PILOTS_SHORTER
    exact = (c[:, None] * MEAN_PREY - m - 0.02).ravel()
    assert (np.abs(found.mean(axis=1) - exact) < Z * found.std(axis=1, ddof=1) / 8).all()


def test_a_rate_that_needs_no_residents_needs_no_run(spent):
    built = model(species={"x": 1}, parameters={"s": 0}, equations={"dx": "x*(1 - x)*dt + s*x*dB"})
    found = rates(built, sweep={"s": [0, 1, 2]})[:, :PILOT, 0]
    assert found == pytest.approx(np.tile([[1], [0.5], [-1]], PILOT))
    assert not spent


def test_no_pilot_is_repeated_when_residents_die_out_without_the_invader(spent):
    """The prey's rate is constant once its predators are gone, so only theirs has whole runs."""
    found = rates(model(**PREDATION), invasion_paths=PILOT)
    assert found[..., 0] == pytest.approx(MEAN_PREY)
    assert [steps for steps in spent if steps > PILOT * 20_000 / 4] == [
        PILOT * 20_000,
        PILOT * 10_000,  # at twice the step
    ]


def test_runs_grow_only_where_the_rate_is_imprecise_unless_their_paths_are_asked_for():
    built, keys = model(**PREDATION), {"sweep": {"m": [0.66, 9]}, "paths": 64, "t_end": 200}
    grown, whole = (rates(built, **keys | more)[..., 1] for more in ({}, {"invasion_paths": 64}))
    assert list(np.isfinite(grown).sum(axis=1)) == [64, PILOT]
    assert np.array_equal(grown[np.isfinite(grown)], whole[np.isfinite(grown)])
    assert np.isfinite(whole).all()
    summary = summary_of(built, **keys)
    clear = summary.sel(m=9, species="y")
    assert clear["invasion_paths_run"] == clear["invasion_paths"] == PILOT
    assert clear["invasion_rate_se"] <= PRECISE * abs(clear["invasion_rate"])
    assert not summary_warnings(study_from_keys(built, keys), ByPoint(summary, ["m"]))


def test_invasion_paths_that_fail_are_still_warned_of():
    equations = {"dx": "x*(x - 1.5)*dt + x*dB1", "dy": "y*(x^2 - m)*dt"}  # x blows up on some paths
    built, keys = (
        model(**PREDATION | {"equations": equations}),
        {"paths": 32, "t_end": 5, "dt": 0.01},
    )
    with pytest.warns(ecoepi.ResultWarning):
        summary = summary_of(built, settle=0, **keys)
    warnings = summary_warnings(study_from_keys(built, keys), ByPoint(summary, []))
    assert any("invasion paths failed" in text for text in warnings)
