"""The invasion graph is the one source of rates, and its table has them all."""

import itertools

import numpy as np
import pytest
from helpers import judged, logistic, model, summary_of
from persistence.known_answers.scoring import cases_in, sections_of
from scipy import stats

import ecoepi
from ecoepi.persistence.effort import FIRST_PATHS, PRECISE
from ecoepi.persistence.graph_run import GraphRun
from ecoepi.study.study_file import study_from_keys

CASES = cases_in("community_cases")
QUICK = {"paths": 8, "t_end": 200, "step_check": 0}
# The prey has a gamma law, whose second moment is 0.68.
PREDATION = {
    "species": {"x": 1, "y": 1},
    "parameters": {"m": 0.5},
    "equations": {"dx": "x*(1 - x - y)*dt + 0.8*x*dB1", "dy": "y*(x^2 - m)*dt + 0.2*y*dB2"},
}


def test_the_table_has_each_absent_species_in_each_community_that_lasts():
    results = judged(model(**PREDATION), **QUICK)
    table = results.invasions.set_index(["community", "species"])
    exact = {("x", "y"): 0.16, ("none", "x"): 0.68, ("none", "y"): -0.52}
    assert set(table.index) == set(exact) and set(table["attractor"]) == {1}
    assert all(table["low"][key] <= rate <= table["high"][key] for key, rate in exact.items())
    assert list(results.summary["invasion_community"].values) == ["none", "x"]
    assert list(results.summary["invasion_rate"].values) == pytest.approx(
        [table["rate"]["none", "x"], table["rate"]["x", "y"]]
    )
    assert judged(model(**PREDATION), invasion=False, **QUICK).invasions is None


def test_an_axis_called_rate_or_community_keeps_its_name():
    built = logistic(
        parameters={"rate": 1, "community": 1}, equations={"dx": "x*(rate - community*x)*dt"}
    )
    results = judged(built, sweep={"rate": [-1, 2], "community": [1]}, **QUICK)
    assert list(results.invasions["rate_"]) == pytest.approx(list(results.invasions["rate"]))
    assert list(results.boundaries["community_"]) == ["none"]


def test_a_run_gets_more_paths_only_where_its_rate_is_imprecise_unless_they_are_asked_for():
    built, keys = model(**PREDATION), {"sweep": {"m": [0.5, 9]}, "paths": 64, "t_end": 200}
    grown, whole = (
        summary_of(built, **keys | more).sel(species="y") for more in ({}, {"invasion_paths": 48})
    )
    assert list(grown["invasion_paths"].values) == [64, FIRST_PATHS]
    assert grown["invasion_rate_se"][1] <= PRECISE * abs(grown["invasion_rate"][1])
    assert list(whole["invasion_paths"].values) == [48, 48]


def test_a_species_that_stays_at_zero_has_the_invasion_rate_that_it_would_have():
    summary = summary_of(model(**PREDATION), sweep={"y": [0, 1]}, **QUICK).sel(species="y")
    assert list(summary["fate"].values) == ["extinct", "persistent"]
    assert (abs(summary["invasion_rate"] - 0.16) < summary["invasion_rate_allowance"]).all()


def test_invasion_paths_that_fail_are_warned_of():
    equations = {"dx": "x*(x - 1.5)*dt + x*dB1", "dy": "y*(x^2 - m)*dt"}  # x blows up on some paths
    with pytest.warns(ecoepi.ResultWarning) as caught:
        judged(model(**PREDATION | {"equations": equations}), paths=32, t_end=5, dt=0.01, settle=0)
    assert any("invasion paths failed" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("name", ["two_wells", "growing_hosts", "vectors_that_breed"])
def test_a_graph_is_the_same_in_any_batch(name):
    keys = CASES[name]["study"] | {"t_end": 100, "dt": 0.02, "settle": 1}
    study = study_from_keys(model(**sections_of(CASES[name])), keys)
    run, points = GraphRun.of(study), study.grid[np.arange(3)]
    together = run.compute(points, range(1))["findings"]
    for point, findings in zip(points, together, strict=True):
        assert run.compute(point[None], range(1))["findings"].tobytes() == findings.tobytes()


def test_stable_states_that_do_not_mix_are_listed_apart_and_give_one_answer_from_any_start():
    built = model(**sections_of(CASES["two_wells"]))
    results = judged(built, sweep={"x": [0.5, 8]}, set={"s": 0.03}, settle=1, **QUICK)
    for _, rows in results.invasions.query("community == 'x'").groupby("x"):
        assert list(rows["attractor"]) == [1, 2]
        assert sorted(rows["rate"]) == pytest.approx([-0.23, 0.44], abs=0.02)
    y = results.summary.sel(species="y")
    assert (y["fate"] == "undecided").all() and y["invasion_rate"].isnull().all()
    assert all("several stable states" in reason for reason in y["reason"].values)


def test_a_cycle_around_a_stable_equilibrium_is_a_second_stable_state():
    """(u, v) rests at 0, or circles at the radius 2. x grows only on the circle."""
    radial = "(r2 - 1)*(4 - r2)/10"
    built = model(
        species={"x": 1},
        variables={"u": 0.3, "v": 0},
        definitions={"r2": "u^2 + v^2"},
        equations={
            "dx": "x*(r2 - 1 - x)*dt",
            "du": f"(u*{radial} - v)*dt + 0.01*dB",
            "dv": f"(v*{radial} + u)*dt",
        },
    )
    results = judged(built, settle=1, **QUICK)
    assert list(results.invasions["rate"]) == pytest.approx([-1, 3], rel=0.03)
    assert results.summary["fate"].sel(species="x") == "undecided"


def test_a_population_that_saturates_far_above_its_start_does_not_grow_without_limit():
    built = logistic(equations={"dx": "x*(r - a*x)*dt + sigma*x*dB"})
    summary = summary_of(built, sweep={"a": [0, 1e-40]}, settle=0, **QUICK | {"t_end": 100})
    assert "grows without limit" in summary["reason"].values[0, 0]
    assert summary["fate"].values[:, 0].tolist() == ["persistent", "undecided"]


def lotka_volterra(size, has_vectors):
    """The vectors U breed, and V are those that carry the disease H of the hosts."""
    names = "wxyz"[:size]
    parameters = {f"{k}{i}": 1 for k in "rs" for i in names}
    parameters |= {f"a{i}{j}": 1 for i in names for j in names}
    equations = {
        f"d{i}": f"{i}*(r{i} - {' - '.join(f'a{i}{j}*{j}' for j in names)})*dt + s{i}*{i}*dB{n}"
        for n, i in enumerate(names)
    }
    species = dict.fromkeys(names, 0.5)
    if has_vectors:
        species |= {"U": 0.8, "V": 0.1, "H": 0.1}
        parameters |= {"b": 2, "bite": 1, "cure": 0.5}
        equations |= {
            "dU": "(b*(U + V) - 2*H*U - (1 + U + V)*U)*dt",
            "dV": "(2*H*U - (1 + U + V)*V)*dt",
            "dH": "(bite*V*(1 - H) - cure*H)*dt",
        }
    return model(species=species, parameters=parameters, equations=equations), names


def exact_graph(values, names):
    """Each community's rates, from the averages that its residents' equations fix.

    A community lasts if all of its smaller ones that last are invaded by one of its members.
    """
    growth = np.array([values[f"r{i}"] - values[f"s{i}"] ** 2 / 2 for i in names])
    a = np.array([[values[f"a{i}{j}"] for j in names] for i in names])
    graph = {}
    for size in range(len(names) + 1):
        for members in map(list, itertools.combinations(range(len(names)), size)):
            residents = {names[i] for i in members}
            smaller = (rates for others, rates in graph.items() if set(others) < residents)
            if all(any(rates.get(k, 0) > 0 for k in residents) for rates in smaller):
                means = np.linalg.solve(a[np.ix_(members, members)], growth[members])
                rates = dict(zip(names, growth - a[:, members] @ means, strict=True))
                graph[tuple(sorted(residents))] = {k: rates[k] for k in names if k not in residents}
    return graph


def disease_rate(values):
    """Without the disease the vectors settle at b - 1."""
    linear = [[-values["cure"], values["bite"]], [2 * (values["b"] - 1), -values["b"]]]
    return np.linalg.eigvals(linear).max()


@pytest.mark.long
@pytest.mark.parametrize(("size", "has_vectors"), [(2, False), (3, False), (4, False), (1, True)])
def test_random_communities_have_their_exact_fates_and_covered_rates(size, has_vectors):
    (built, names), random = lotka_volterra(size, has_vectors), np.random.default_rng(size)
    table = {k: random.uniform(0.1, 1, 60) for k in built.parameters}
    for i, j in itertools.product(names, names):
        table[f"a{i}{j}"] = (
            random.uniform(0.8, 1.5, 60) if i == j else random.uniform(-0.25, 1.3, 60)
        )
    table |= {f"s{i}": random.uniform(0, 0.7, 60) for i in names}
    table |= {"b": random.uniform(1.2, 3, 60)} if has_vectors else {}
    results = judged(built, table={k: v.tolist() for k, v in table.items()}, **QUICK | {"dt": 0.02})
    covered, decided = [], []
    for point, rows in results.invasions.groupby("point"):
        values = {k: column[point] for k, column in table.items()}
        graph = exact_graph(values, names)
        for row in rows.itertuples():
            residents = row.community.split(" + ")
            known = graph.get(tuple(k for k in residents if k in names), {})
            if "U" in residents and "V" not in residents:
                known = known | dict.fromkeys("VH", disease_rate(values))
            if row.species in known:
                covered.append(row.low <= known[row.species] <= row.high)
        ends = [
            residents for residents, rates in graph.items() if max(rates.values(), default=-1) < 0
        ]
        exact = {k: {k in residents for residents in ends} for k in names}
        exact |= (
            {"U": {True}} | {k: {disease_rate(values) > 0} for k in "VH"} if has_vectors else {}
        )
        for species, fate in results.summary["fate"].isel(point=point).to_series().items():
            words = {"persistent": {True}, "extinct": {False}, "bistable": {True, False}}
            assert fate == "undecided" or words[fate] == exact[species], (values, species)
            decided.append(fate != "undecided")
    assert np.mean(decided) > 0.9
    assert stats.binom.cdf(sum(covered), len(covered), 0.95) > 1e-3
