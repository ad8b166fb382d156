"""NumPy and pandas values are taken exactly, or refused with an InputError."""

import itertools
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import logistic

import ecoepi
from ecoepi import limits
from ecoepi.study.study_file import study_from_keys

VALUES = [0.1, 0.2]
LARGE = 2**60 + 1


def study(**keys):
    return study_from_keys(logistic(), keys)


@pytest.mark.parametrize(
    "make",
    [
        *(tuple, iter, np.array, np.ma.array, pd.Series, pd.Index, pd.DataFrame, xr.DataArray),
        lambda values: pd.DataFrame([values]),
        lambda values: pd.Series(values, index=[7, 3], dtype="Float64"),
        lambda values: np.array(values)[:, None],
        lambda values: [np.array(value) for value in values],
        lambda values: [Decimal(str(value)) for value in values],
        lambda values: {"values": pd.DataFrame(values), "sets": np.array(["r"])},
        lambda values: {
            "from": np.array(values[0]),
            "to": np.float64(values[1]),
            "num": np.int8(2),
        },
    ],
)
def test_an_axis_has_the_values_of_any_row_or_column(make):
    assert study(sweep={"r": make(VALUES)}).axes[0].values == VALUES


def test_single_values_and_series_of_settings_are_taken():
    found = study(sweep={"r": np.array(0.25)}, set=pd.Series({"a": 0.75}), invasion=np.False_)
    assert (found.axes[0].values, found.values["a"], found.invasion_paths) == ([0.25], 0.75, 0)


@pytest.mark.parametrize(
    "seed",
    [np.int64(LARGE), np.array(LARGE), Decimal(LARGE), Fraction(LARGE), f"{LARGE}.0", "2^60 + 1"],
    ids=repr,
)
def test_a_large_seed_is_exact(seed):
    assert study(seed=seed).seed == LARGE


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sweep": {"r": np.ones((2, 3))}}, "sweep.r: .*table of 2 by 3"),
        ({"sweep": pd.DataFrame({"r": VALUES, "a": VALUES})}, "sweep: .*table of 2 by 2"),
        ({"sweep": pd.DataFrame({"r": VALUES})}, "sweep: expected names"),
        ({"sweep": {"r": np.ma.array(VALUES, mask=[0, 1])}}, "masked"),
        ({"sweep": {"r": pd.Series([0.1, None], dtype="Float64")}}, "sweep.r"),
        ({"sweep": {"r": b"12"}}, "bytes"),
        ({"sweep": {"r": np.array([True, False])}}, "expected a number"),
        ({"set": {"r": np.complex128(1 + 2j)}}, "real numbers"),
        ({"set": {"r": pd.NA}}, "set.r"),
        ({"set": {"r": 10**400}}, "finite"),
        ({"set": {"r": np.array(VALUES)}}, "expected a number"),
        ({"set": pd.Series(VALUES, index=["r", "r"])}, "twice"),
        ({"t_end": np.timedelta64(5, "ns")}, "real numbers"),
        ({"seed": "3*2^59 + 1"}, "all its digits"),
    ],
)
def test_what_cannot_be_taken_exactly_is_refused(keys, words):
    with pytest.raises(ecoepi.InputError, match=words):
        study(**keys)


def test_an_endless_generator_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "POINTS", 1000)
    with pytest.raises(ecoepi.InputError, match="more than 1,000 values"):
        study(sweep={"r": itertools.count()})
