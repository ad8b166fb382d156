import numpy as np
import pandas as pd
import pytest
from helpers import Z, logistic
from scipy import stats

from ecoepi.ensemble.sensitivity import partial_correlations, sensitivities
from ecoepi.study.study_file import study_from_keys

NAMES = ["r", "a", "sigma"]


def found_for(response, points=500):
    """`response` takes r, a and sigma, which are each from 0 to 1."""
    sample = {"points": points, "ranges": {name: [0, 1] for name in NAMES}}
    study = study_from_keys(logistic(), {"sample": sample, "invasion": False})
    inputs = study.grid.coordinates(np.arange(points))
    values = response(*inputs.T)[:, None]
    summary = {"time_average": values, "extinction_probability": np.zeros((points, 1))}
    table, warnings = sensitivities(study, summary)
    assert table["prcc"][table["measure"] == "extinction_probability"].isna().all()
    return table[table["measure"] == "time_average"], warnings, inputs, values


def test_they_agree_with_the_inverse_of_spearmans_matrix_also_with_ties_and_gaps():
    noise = np.random.default_rng(1).normal(size=500)

    def response(r, a, sigma):
        return np.where(noise > 2, np.nan, np.round(np.exp(2 * r - a) + noise).clip(0))

    table, warnings, inputs, values = found_for(response)
    known = pd.DataFrame(np.hstack([inputs, values])).dropna()
    inverse = np.linalg.inv(known.corr("spearman"))
    wanted = -inverse[-1, :-1] / np.sqrt(inverse[-1, -1] * np.diag(inverse)[:-1])
    assert table["prcc"].to_numpy() == pytest.approx(wanted, abs=1e-12)
    assert [f"no value at {500 - len(known)} of 500" in text for text in warnings] == [True]


def test_the_intervals_cover_95_percent():
    """For Gaussian values with y = x1 + x2 + noise, each partial correlation is 1/sqrt(2)."""
    random, trials, covered = np.random.default_rng(2), 2000, 0
    for _ in range(trials):
        inputs = random.normal(size=(30, 4))
        response = inputs[:, 0] + inputs[:, 1] + random.normal(size=30)
        low, high = partial_correlations(inputs, response).interval(stats.norm.ppf(0.975))
        covered += low[0] < 0.5**0.5 < high[0]
    assert abs(covered / trials - 0.95) < Z * np.sqrt(0.95 * 0.05 / trials)


@pytest.mark.parametrize(
    ("response", "named"),
    [
        (lambda r, a, sigma: r - 4 * (sigma - 0.5) ** 2, "sigma"),
        (lambda r, a, sigma: (r - 0.5) * (a - 0.5), "r, a"),
        (lambda r, a, sigma: np.exp(5 * r) / (a + 0.01) - sigma, None),
        (lambda r, a, sigma: 1.0 * (r > 2 * sigma**2), None),
    ],
    ids=["hump", "saddle", "curved", "threshold"],
)
def test_a_response_that_turns_round_gets_a_warning_and_a_monotone_one_does_not(response, named):
    warnings = found_for(response)[1]
    assert [f"far from monotone in {named}:" in text for text in warnings] == [True] * bool(named)


def test_rounding_errors_and_too_few_points_give_no_correlation():
    assert found_for(lambda r, a, sigma: (0.3 + r) - r)[0]["prcc"].isna().all()
    table, warnings, *_ = found_for(lambda r, a, sigma: r, points=5)
    assert table["prcc"].isna().all()
    assert "at least 6 points" in warnings[0]
