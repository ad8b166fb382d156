"""A model's answers do not depend on the units of its states, or of time."""

import numpy as np
import pytest
from helpers import Z, model, summary_of

SEEDS = [0, 1, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(2, 14))]


def random_model(seed, unit, time):
    """Prey with crowding, and a predator with one further process. States are `unit` times larger,
    and rates `time` times."""
    random, x, y = np.random.default_rng(seed), f"(x/{unit!r})", f"(y/{unit!r})"
    r, a, h, m, s = np.round(random.uniform([0.5, 0.5, 0, 0.1, 0.1], [2, 2, 0.7, 1.2, 0.6]), 2)
    eaten, noise, jumps = f"{a}/(1 + {h}*{x})", f"{s * time**0.5:.17g}", {}
    further = [
        f"- {time!r}*0.8*step({y} - 0.3)*y*dt",
        "- 0.4*y*dN",
        f"- {time!r}*0.5*y(t - {0.7 / time!r})/{unit!r}*y*dt",
        f"+ {0.05 * (time * unit) ** 0.5!r}*sqrt(y)*dB3",
    ][seed % 4]
    if "dN" in further:
        jumps = {"jumps": {"dN": {"rate": f"{time!r}*{y}", "compensated": False}}}
    equations = {
        "dx": f"{time!r}*x*({r}*(1 - {x}) - {eaten}*{y})*dt + {noise}*x*dB1",
        "dy": f"{time!r}*y*({eaten}*{x} - {m} - 0.2*{y})*dt + {noise}*y*dB2 {further}",
    }
    return model(species={"x": 0.5 * unit, "y": 0.2 * unit}, equations=equations, **jumps)


def answers(seed, unit=1.0, time=1.0):
    keys = {"t_end": 100 / time, "extinction_threshold": 1e-4 * unit, "paths": 128, "settle": 1}
    return summary_of(random_model(seed, unit, time), **keys)


@pytest.mark.parametrize("seed", SEEDS)
def test_estimates_and_fates_are_the_same_in_any_units(seed):
    random, plain = np.random.default_rng(100 + seed), answers(seed)
    side = 1 if seed & 1 else -1
    units, times = 10 ** (side * random.uniform(5, 9)), 365 ** random.choice([-1.0, 1.0])
    for unit, time in ((float(units), 1.0), (1.0, float(times))):
        scaled = answers(seed, unit, time)
        for name, factor in (
            ("time_average", unit),
            ("growth_rate", time),
            ("invasion_rate", time),
        ):
            ours, other = plain[name].values, scaled[name].values / factor
            error = np.hypot(plain[name + "_se"], scaled[name + "_se"] / factor).values
            known = np.isfinite(ours) & np.isfinite(error) & np.isfinite(other)
            assert known[0]
            ours, other, error = ours[known], other[known], error[known]
            assert (abs(ours - other) <= Z * error + 0.02 * abs(ours) + 1e-4).all(), name
        chances = (summary["extinction_probability"].values for summary in (plain, scaled))
        assert np.abs(np.subtract(*chances)).max() < Z * 0.5 * np.sqrt(2 / 128)
        for fates in zip(plain["fate"].values, scaled["fate"].values, strict=True):
            assert len(set(fates) - {"undecided"}) < 2
        assert scaled["fate"][0] == "persistent"
