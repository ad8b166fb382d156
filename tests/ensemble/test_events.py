"""Events, observed definitions and uncertain values, against exact laws and a plain simulation."""

import numpy as np
import pytest
from helpers import ROOT, Z, judged, logistic, model
from ruamel.yaml import YAML
from scipy import stats

import ecoepi

PATHS = 20_000
# ln x is a standard Brownian motion.
WANDERING = {"species": {"x": 1}, "parameters": {}, "equations": {"dx": "x/2*dt + x*dB"}}
UNIT_TIME = {"t_end": 1, "paths": PATHS, "step_check": 0}


def chances(built, events, **keys):
    return judged(built, events=events, **UNIT_TIME | keys).events.set_index("event")


def assert_share(found, wanted, paths=PATHS):
    assert abs(found - wanted) <= Z * np.sqrt(wanted * (1 - wanted) / paths)


def test_crossings_between_long_steps_are_counted_as_reflection_says():
    events = {
        "falls": {"ever": "x < exp(-1)"},
        "within": {"always": "-1 < log(x) < 1"},
        "ahead": {"at_end": "x >= 1"},
        "recovers": "falls and ahead",
        "late": {"ever": "t >= 0.5 and x > 1"},
        "neither": "not (falls or ahead)",
        "hits": {"ever": "x == exp(1)"},
    }
    found = chances(model(**WANDERING), events, dt=0.02)
    tail, odd = stats.norm.sf, np.arange(1, 20, 2)
    within = 4 / np.pi * ((-1) ** (odd // 2) / odd * np.exp(-((odd * np.pi) ** 2) / 8)).sum()
    wanted = [2 * tail(1), within, 0.5, tail(2), 0.75, 0.5 - 2 * tail(1) + tail(2), 2 * tail(1)]
    for share, exact in zip(found["probability"], wanted, strict=True):
        assert_share(share, exact)
    assert_share(2 * tail(found.loc["falls", "time_q25"] ** -0.5), 0.25)
    assert np.isnan(found.loc["falls", "time_q50"]) and np.isnan(found.loc["within", "time_q05"])


def test_each_species_has_its_own_threshold():
    equations = {"dx": "x/2*dt + x*dB1", "dy": "y/2*dt + y*dB2"}
    built = model(species={"x": 1, "y": 1000}, parameters={}, equations=equations)
    keys = UNIT_TIME | {"extinction_threshold": {"y": 500}, "invasion": False}
    x, y = judged(built, **keys).summary["extinction_probability"].values
    assert x == 0
    assert_share(y, 2 * stats.norm.sf(np.log(2)))


@pytest.mark.parametrize("beside", [{}, {"variables": {"u": 0}, "equations": {"du": "dW"}}])
def test_a_count_is_watched_at_every_reaction(beside):
    """The first of two deaths takes a time Exp(2), and the second Exp(1)."""
    sections = {"species": {"X": 2}, "parameters": {}, "definitions": {"square": "X^2"}}
    built = model(**sections, **beside, reactions=["X -> 0; X"])
    events = {"one": {"ever": "X == 1"}, "none": {"ever": "X < 1"}, "full": {"always": "X >= 2"}}
    results = judged(built, events=events, observe="square", dt=0.5, burn_in=0, **UNIT_TIME)
    wanted = [1 - np.exp(-2), (1 - np.exp(-1)) ** 2, np.exp(-2)]
    for share, exact in zip(results.events["probability"], wanted, strict=True):
        assert_share(share, exact)
    square = results.summary.sel(species="square")
    mean = 2 * (1 - np.exp(-1)) + 1 - np.exp(-2)
    assert abs(square["time_average"] - mean) < Z * square["time_average_se"]


def test_a_pulse_leaps_over_a_band_and_a_dip_within_one_step_is_seen():
    built = model(
        species={"x": 1},
        parameters={},
        jumps={"dP": {"at": [0.31]}, "dQ": {"at": [0.32]}},
        equations={"dx": "-0.9*x*dP + 9*x*dQ"},
    )
    found = chances(
        built, {"band": {"ever": "0.4 < x < 0.6"}, "dip": {"ever": "x < 0.2"}}, dt=0.1, paths=4
    )
    assert list(found["probability"]) == [0, 1]
    assert found.loc["dip", "time_q50"] == pytest.approx(0.31)


def test_watching_changes_no_path_and_an_observed_sum_is_the_sum():
    built = logistic(definitions={"twice": "2*x + r"})
    keys = {"t_end": 20, "dt": 0.01, "paths": 64, "invasion": False}
    plain = ecoepi.simulate(built, **keys)
    watched = ecoepi.simulate(built, observe=["twice"], events={"low": {"ever": "x < 0.5"}}, **keys)
    for name in ("final", "time_average", "trajectory"):
        x, twice = (watched[name].sel(species=k).values for k in ("x", "twice"))
        assert (x == plain[name].sel(species="x").values).all()
        assert twice == pytest.approx(2 * x + 0.5)


def test_a_share_of_nothing_is_withheld():
    sections = {
        "species": {"S": 1, "I": 1},
        "parameters": {},
        "definitions": {"share": "I/(S + I)"},
    }
    built = model(**sections, reactions=["S -> 0; S", "I -> 0; I"])
    with pytest.warns(ecoepi.ResultWarning, match="share has no value on some paths"):
        summary = judged(built, observe=["share"], t_end=1, invasion=False).summary
    assert summary.sel(species="share")[["time_average", "final_q50"]].to_array().isnull().all()
    assert np.isfinite(summary["time_average"].sel(species="S"))


GROWTH = {"species": {"x": "2*c"}, "parameters": {"r": 0, "c": 0.5, "s": 0, "h": 0}}
GROWTH |= {"equations": {"dx": "(r - h)*x*dt + s*sqrt(x)*dB"}}


def ends(uncertain, paths=2000, **keys):
    keys |= {"t_end": 1, "dt": 0.01, "invasion": False, "step_check": 0}
    return ecoepi.simulate(model(**GROWTH), uncertain=uncertain, paths=paths, **keys)[
        "final"
    ].values[..., 0]


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("uniform(-1, 2)", stats.uniform(-1, 3)),
        ("normal(h - 1, 0.1)", stats.norm(-1, 0.1)),
        ("exponential(0.2)", stats.expon(0, 0.2)),
        ("lognormal(-1, 0.3)", stats.lognorm(0.3, 0, np.exp(-1))),
    ],
)
def test_each_path_draws_from_the_law(text, law):
    assert stats.kstest(np.log(ends({"r": text})), law.cdf).pvalue > 1e-4


def test_all_points_share_the_draws_and_more_paths_keep_them():
    laws = {"r": "uniform(0, 1)", "c": "choice(1, 3, 5, 1)"}
    first, second = ends(laws, sweep={"h": [0, 1]})
    assert second == pytest.approx(first / np.e)
    assert (ends(laws, paths=100) == first[:100]).all()
    assert_share((first >= 10).mean(), 0.25, 2000)


def test_the_ensemble_records_the_draws():
    keys = {"uncertain": {"r": "normal(1, 0.1)"}, "t_end": 1, "paths": 8, "invasion": False}
    ensemble = ecoepi.simulate(model(**GROWTH), **keys)
    assert np.log(ensemble["final"].values[:, 0]) == pytest.approx(ensemble["drawn_r"].values)


def test_a_path_takes_a_whole_row_of_a_table_and_rows_may_need_different_kernels(tmp_path):
    (path := tmp_path / "draws.csv").write_text("# a posterior\nlp__,r,c,s\n-1,1,1,0\n-2,0,50,1\n")
    with pytest.warns(ecoepi.ResultWarning, match="lp__"):
        found = ends(path)
    quiet = np.isclose(found, 2 * np.e)
    assert quiet.sum() == 1000
    assert abs(found[~quiet].mean() - 100) < Z * 10 / np.sqrt(1000)


def deer_by_hand(cull, wolves, is_uncertain, paths, steps=1500):
    """Euler's scheme in the logarithms. Returns the share of paths with each event."""
    random, dt = np.random.default_rng([int(wolves), is_uncertain]), 30 / steps
    beta, r, select = 0.8, 0.45, 16
    if is_uncertain:
        beta, r = random.uniform(0.7, 0.9, paths), random.normal(0.45, 0.015, paths)
        select = random.lognormal(np.log(16), 0.2, paths)
    healthy, infected = np.full((2, paths), [[9500.0], [500.0]])
    gone, safe = np.zeros(paths, bool), np.ones(paths, bool)
    for _ in range(steps):
        deer, (common, own) = healthy + infected, random.normal(0, np.sqrt(dt), (2, paths))
        rate = (
            r * deer * (1 - deer / 18000) / healthy
            - 0.2
            - cull
            - 0.0005 * wolves
            - beta * infected / deer
        )
        spread = beta * healthy / deer - 0.55 - 4 * cull - select * 0.0005 * wolves
        healthy = healthy * np.exp((rate - 0.05**2 / 2) * dt + 0.05 * common)
        infected = infected * np.exp(
            (spread - (0.05**2 + 0.15**2) / 2) * dt + 0.05 * common + 0.15 * own
        )
        # Broadie, Glasserman and Kou's shift of a level makes up for looking only at the steps.
        gone |= infected < np.exp(0.5826 * np.hypot(0.05, 0.15) * np.sqrt(dt))
        safe &= healthy + infected > 5000 * np.exp(0.5826 * 0.05 * np.sqrt(dt))
    return np.mean([gone, safe, gone & safe], axis=1)


@pytest.mark.parametrize("is_uncertain", [False, True])
def test_the_example_agrees_with_a_plain_simulation(is_uncertain):
    study = YAML(typ="safe").load(ROOT / "examples/deer.yaml")["studies"]["options"]
    table = {"cull": [0, 0, 0.03, 0.06, 0.09], "wolves": [0, 60, 45, 75, 15]}
    keys = {key: study[key] for key in ("events", "t_end", *["uncertain"] * is_uncertain)}
    found = judged(ROOT / "examples" / study["model"], table=table, paths=4000, **keys).events
    wanted = np.ravel(
        [deer_by_hand(*point, is_uncertain, 4000) for point in zip(*table.values(), strict=True)]
    )
    mean = (found["probability"] + wanted) / 2
    assert (abs(found["probability"] - wanted) <= Z * np.sqrt(2 * mean * (1 - mean) / 4000)).all()
    assert ((wanted > 0.05) & (wanted < 0.95)).sum() >= 5
