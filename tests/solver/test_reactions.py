"""Reactions against the exact laws of their chains."""

import numpy as np
import pytest
from helpers import Z, model, point, stepper, summary_of
from scipy import linalg

import ecoepi
from ecoepi.model.reader.load import with_reaction_noise
from ecoepi.solver.integrate import integrate
from ecoepi.solver.layout import Status

TIMES = np.array([0.5, 1, 2, 4, 8])
# Four chains side by side: birth and death, immigration, dimerisation, and arrivals in batches.
CHAINS = {
    "species": {"B": 20, "M": 3, "P": 30, "D": 0, "A": 0},
    "parameters": {"b": 0.5, "d": 0.6, "k": 0.02, "n": 5},
    "reactions": [
        *("B -> 2 B; b*B", "B -> 0; d*B", "0 -> M; 4", "M -> 0; d*M"),
        *("2 P -> D; k*P*(P - 1)/2", "D -> 2 P; 0.1*D", "0 -> n A; 2", "A -> 0; b*A"),
    ],
}


def exact_moments(t):
    """The mean and the variance of B, M, D and A. Those of D are from the master equation."""
    growth, stays, left = np.exp(-0.1 * t), np.exp(-0.6 * t), np.exp(-0.5 * t)
    dimers = np.arange(16)
    free = 30 - 2 * dimers
    rates = np.diag(0.01 * (free * (free - 1))[:-1], 1) + np.diag(0.1 * dimers[1:], -1)
    law = linalg.expm((rates - np.diag(rates.sum(axis=1))) * t)[0]
    arrived = 4 / 0.6 * (1 - stays)
    return [
        (20 * growth, 20 * 1.1 / 0.1 * growth * (1 - growth)),
        (3 * stays + arrived, 3 * stays * (1 - stays) + arrived),
        (law @ dimers, law @ dimers**2 - (law @ dimers) ** 2),
        (20 * (1 - left), 20 * (1 - left) + 2 * 5 * 4 * (1 - left**2)),
    ]


def states_at(built, times, paths, dt=0.5):
    marks = np.round(np.divide(times, dt)).astype(int).tolist()
    result = integrate(stepper(built, dt=dt), point(built), range(paths), marks)
    assert not result.status.any()
    return result.values()[0]


def assert_mean(values, wanted):
    assert abs(values.mean() - wanted) < Z * values.std() / np.sqrt(len(values))


@pytest.mark.parametrize("with_steps", [False, True])
def test_chains_have_their_exact_means_and_variances_and_stay_whole(with_steps):
    beside = {"variables": {"u": 0}, "equations": {"du": "-u*dt + dW"}} if with_steps else {}
    built = model(**CHAINS | beside)
    assert built.dynamics.only_reactions != with_steps
    states = states_at(built, TIMES, 20_000)[..., :5]
    assert (states == states.round()).all() and (states[..., 2] + 2 * states[..., 3] == 30).all()
    for mark, t in enumerate(TIMES):
        for x, (mean, variance) in zip(
            states[:, mark].T[[0, 1, 3, 4]], exact_moments(t), strict=True
        ):
            assert_mean(x, mean)
            assert_mean((x - mean) ** 2, variance)


def test_the_step_changes_nothing_in_a_chain():
    built = model(**CHAINS)
    assert (states_at(built, TIMES, 64, dt=0.5) == states_at(built, TIMES, 64, dt=0.001)).all()


IMMIGRATION = {
    "species": {"X": 0},
    "parameters": {"a": 1},
    "reactions": ["0 -> X; a", "X -> 0; 0.1*X"],
}


def test_a_step_may_hold_any_number_of_reactions_whose_rate_changes_in_time():
    built = model(**IMMIGRATION | {"reactions": ["0 -> X; 500 + 1000*t"]})
    x = states_at(built, [1], 2000, dt=1)[:, 0, 0]
    assert_mean(x, 1000)
    assert_mean((x - 1000) ** 2, 1000)


@pytest.mark.parametrize("noise", ["exact", "diffusion"])
def test_no_kind_of_noise_adds_individuals_at_0(noise):
    x = states_at(with_reaction_noise(model(**IMMIGRATION), noise), [1], 40_000, dt=0.01)[:, 0, 0]
    assert_mean(x, 10 * (1 - np.exp(-0.1)))


def test_the_results_say_how_much_reflection_added():
    built = model(species={"X": 0}, parameters={}, equations={"dX": "dt + dB"})
    keys = {"t_end": 1, "burn_in": 0, "dt": 0.01, "paths": 10_000, "invasion": False}
    with pytest.warns(ecoepi.ResultWarning, match="reflected. By t_end that had added 0.4"):
        ensemble = ecoepi.simulate(built, keep_paths=0, **keys)
        ecoepi.summarize(ensemble)
    # Without it the path is t + B, by Skorokhod's equation.
    assert_mean((ensemble["final"] - ensemble["added_by_reflection"]).values.ravel(), 1)


def test_the_diffusion_has_the_moments_of_a_linear_chain():
    sections = CHAINS | {"species": {"B": 2000}, "reactions": CHAINS["reactions"][:2]}
    x = states_at(with_reaction_noise(model(**sections), "diffusion"), [2], 20_000, dt=0.002)[
        :, 0, 0
    ]
    mean, variance = 100 * np.array(exact_moments(2)[0])
    assert_mean(x, mean)
    assert_mean((x - mean) ** 2, variance)


def test_a_rate_that_is_0_over_0_in_an_empty_population_ends_no_path():
    reactions = ["S + I -> 2 I; 3*S*I/(S + I)", "I -> 0; I", "S -> 0; S"]
    built = model(species={"S": 5, "I": 2}, parameters={}, reactions=reactions)
    assert not states_at(built, [100], 64).any()


@pytest.mark.parametrize(
    ("reaction", "status"),
    [("X -> 2 X; X", Status.TOO_MANY_REACTIONS), ("X -> 3 X; 4 - X", Status.NEGATIVE_RATE)],
)
def test_a_chain_that_cannot_go_on_fails_with_its_reason(reaction, status):
    built = model(species={"X": 1}, parameters={}, reactions=[reaction])
    assert (integrate(stepper(built, dt=1), point(built), range(8), [1000]).status == status).all()


def test_the_mean_time_of_a_chain_is_that_of_its_recursion():
    sections = {"species": {"S": 20, "I": 20}, "parameters": {}}
    built = model(**sections, reactions=["S + I -> 2 I; S*I/16", "I -> S; I"])
    here = summary_of(built, t_end=50, paths=16, risk={"species": ["I"]}).sel(species="I")
    n = np.arange(1, 41)
    rates = np.diag((n * (40 - n) / 16)[:-1], 1) + np.diag(n[1:], -1)
    mean = np.linalg.solve(np.diag(rates.sum(axis=1) + (n == 1)) - rates, np.ones(40))[19]
    assert here["fate"] == "extinct" and "mean time" in str(here["reason"].values)
    error = (here["mean_extinction_time_high"] - here["mean_extinction_time_low"]) / 4
    assert abs(here["mean_extinction_time"] - mean) < Z * error
