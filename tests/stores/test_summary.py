import numpy as np
import pytest
import xarray as xr
from helpers import logistic
from scipy import stats

import ecoepi
from ecoepi.stores import summary as summary_module

KEYS = {"sweep": {"sigma": [0.3, 1.1, 3], "r": [0.2, 0.5]}, "paths": 80, "t_end": 60}


@pytest.fixture(scope="module")
def ensemble():
    return ecoepi.simulate(logistic(), **KEYS)


def test_estimates_agree_with_scipy(ensemble):
    summary = ecoepi.summarize(ensemble)
    for name in ("time_average", "growth_rate"):
        assert np.allclose(summary[name], ensemble[name].mean("path"), atol=0)
        assert np.allclose(
            summary[name + "_se"], stats.sem(ensemble[name], 2, nan_policy="omit"), atol=1e-14
        )
    assert np.allclose(
        summary["time_average_q25"], ensemble["time_average"].quantile(0.25, "path"), atol=0
    )
    extinct = ensemble["extinction_time"].notnull().sum("path").values.ravel()
    assert {0, 80} < set(extinct)
    intervals = [stats.binomtest(k, 80).proportion_ci(method="wilson") for k in extinct]
    found = [summary[f"extinction_probability_{end}"].values.ravel() for end in ("low", "high")]
    assert np.allclose(np.transpose(found), intervals)


def test_the_summary_is_the_same_in_slabs_of_any_size(ensemble, monkeypatch):
    whole = ecoepi.summarize(ensemble)
    monkeypatch.setattr(summary_module, "slab_points", lambda study: 1)
    xr.testing.assert_identical(ecoepi.summarize(ensemble), whole)


def test_a_selection_can_be_summarised(ensemble):
    selection = {"sigma": 1.1, "r": [0.5]}
    expected = ecoepi.summarize(ensemble).sel(selection)
    xr.testing.assert_identical(ecoepi.summarize(ensemble.sel(selection)), expected)


def test_a_store_from_a_later_release_is_refused(ensemble):
    with pytest.raises(ecoepi.InputError, match="Upgrade ecoepi"):
        ecoepi.summarize(ensemble.assign_attrs(format_version=99))
