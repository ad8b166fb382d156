"""Points at which a run looks settled and is not. The references are plain Euler steps in ln x."""

import numpy as np
import pytest
from helpers import judged, summary_of

import ecoepi

RATIO = ecoepi.load_model("ratio_dependent")
QUICK = {"paths": 16, "step_check": 0}


def plain_logs(values, t_end, dt=0.05, paths=32):
    """ln S, ln I and ln P of ratio_dependent at the end, over (species, path)."""
    v, random = RATIO.defaults | values, np.random.default_rng(0)
    z = np.log([[v[name]] * paths for name in "SIP"])
    sigma = np.array([[v[f"sigma{n}"]] for n in (1, 2, 3)])
    for _ in range(round(t_end / dt)):
        (S, I, _), (s, i, p) = np.exp(z), np.exp(z - z.max(axis=0))
        total = v["m"] * p + s + i
        rates = [
            v["r"] * (1 - S / v["k"]) - v["alpha"] * p / total - v["b"] * I,
            v["b"] * S - v["d1"] - v["beta"] * p / total,
            v["c"] * (v["alpha"] * s + v["beta"] * i) / total - v["d2"],
        ]
        z = z + (rates - sigma**2 / 2) * dt + sigma * random.normal(0, np.sqrt(dt), z.shape)
    return z


@pytest.mark.parametrize(("theorem", "b"), [("theorem_3_2", 0.007), ("theorem_3_3", 0.03)])
def test_predators_that_start_in_the_majority_take_the_prey_down_with_them(theorem, b):
    values = {"m": 0.1, "alpha": 0.04, "S": 0.5, "I": 0.5, "P": 20, "b": b}
    rates = (plain_logs(values, 400) - plain_logs(values, 200))[0] / 200
    exact, error = 0.1 - 0.05**2 / 2 - 0.04 / 0.1, 0.05 / np.sqrt(200 * len(rates))
    assert abs(rates.mean() - exact) < 4 * error
    table = judged(RATIO, set=values, t_end=200, dt=0.05, **QUICK).theorems.set_index("theorem")
    assert table["verdict"][theorem] == "refuted"
    assert "from this start it dies out" in table["evidence"][theorem]


def values_of(text):
    return {name: float(value) for name, value in (pair.split("=") for pair in text.split())}


@pytest.mark.parametrize(
    "text",
    [
        # The prey falls, but more slowly than the predators, and so it overtakes them.
        """S=1.51 I=0.5 P=20 alpha=0.109 b=0.0007 beta=0.00511 c=0.08 d1=0.01 d2=0.0128 k=0.9 m=10
        r=0.0256 sigma1=0.221 sigma2=1 sigma3=0.0116""",
        # Their rates would be equal at a ratio that the paths run away from.
        """S=31.4 I=26.9 P=20 r=0.104 k=13.8 b=0.0207 m=0.449 alpha=0.0209 beta=0.0607 c=1.47 d1=1
        d2=0.0171 sigma1=0.451 sigma2=0.0609 sigma3=0.728""",
    ],
    ids=["overtaking", "repelling ratio"],
)
def test_prey_that_outlast_their_predators_are_not_called_extinct(text):
    v = values_of(text)
    among_predators = v["r"] - v["sigma1"] ** 2 / 2 - v["alpha"] / v["m"]
    assert among_predators > -v["d2"] - v["sigma3"] ** 2 / 2
    assert v["r"] > v["sigma1"] ** 2 / 2  # so it grows once it is in the majority
    for t_end in (128, 256):
        summary = summary_of(RATIO, set=v, t_end=t_end, dt=0.0625, settle=0, **QUICK)
        assert summary["fate"].sel(species="S") != "extinct"


def test_a_rate_that_is_measured_in_a_deep_trough_decides_nothing():
    """Over whole cycles of S and I, rare predators grow at (Rps - 1)*m, which is above 0."""
    values = values_of(
        """S=9.04 I=2.92 y=1.56 K1=0.358 K2=0.0137 a=0.0323 b=0.0251 beta=2.05 c=0.348 delta=0.0277
        m=0.0508 mu=0.01 p=1.4 r=0.241 sigma1=0.0137 sigma2=0.005 sigma3=0.00599"""
    )
    summary = summary_of("fear_cooperation", set=values, t_end=1000, dt=0.02, settle=0, **QUICK)
    assert summary["Rps"] > 1
    assert summary["fate"].sel(species="y") != "extinct"
