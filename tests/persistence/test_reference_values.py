import re

import numpy as np
import pytest
from helpers import REFERENCE, Z, case_name, model, summary_of

STEP_BIAS = 0.01


def assert_matches(summary, measure, expected, error=None):
    for state, reference in expected.items():
        value, reference_error = reference if isinstance(reference, list) else (reference, 0)
        here = summary.sel(species=state)
        our_error = here[measure + "_se"].item() if error is None else error(value)
        assert abs(here[measure].item() - value) <= Z * np.hypot(
            our_error, reference_error
        ) + STEP_BIAS * abs(value)
        assert our_error <= 0.1 * abs(value), "too few paths to tell anything"


def keys_of(case):
    names = ("scenario", "set", "t_end", "burn_in", "dt", "extinction_threshold")
    return {name: case[name] for name in names if name in case}


def states_of(case):
    return {k: v for k, v in case.items() if k not in (*keys_of(case), "model", "equation")}


@pytest.mark.parametrize("case", REFERENCE["long_run"], ids=case_name)
def test_long_run_averages_and_rates(case):
    summary = summary_of(case["model"], paths=128, invasion=False, **keys_of(case))
    assert summary["failed_paths"] == 0
    for measure in ("time_average", "growth_rate"):
        assert_matches(summary, measure, case.get(measure, {}))


@pytest.mark.parametrize("case", REFERENCE["extinction_probability"], ids=case_name)
def test_extinction_probabilities(case):
    built, paths = case.get("model"), 4096
    if not built:
        equation, start = re.fullmatch("dx = (.*), x = (.*)", case["equation"]).groups()
        built = model(species={"x": start}, equations={"dx": equation})
    summary = summary_of(built, paths=paths, invasion=False, **keys_of(case))
    assert summary["failed_paths"] == 0
    assert_matches(
        summary, "extinction_probability", states_of(case), lambda p: np.sqrt(p * (1 - p) / paths)
    )


@pytest.mark.parametrize("case", REFERENCE["invasion_rate"], ids=case_name)
def test_invasion_rates(case):
    summary = summary_of(case["model"], paths=64, t_end=2000, **keys_of(case))
    assert_matches(summary, "invasion_rate", states_of(case))
