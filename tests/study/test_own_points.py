"""Tables of points from Python, and the columns that are only carried along."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import LOGISTIC, Project, logistic

import ecoepi
from ecoepi.io.tables import read_table, table_texts
from ecoepi.study.study_file import study_from_keys

FRAME = pd.DataFrame({"a": [0.25, 2.0], "r": [0.5, 1.5]})
INDEXED = FRAME.set_index("a")
QUICK = {"paths": 4, "t_end": 5, "dt": 0.1, "step_check": 0, "invasion": False}
carrying = pytest.mark.filterwarnings("ignore:these columns of the table")


def values_of(table, built=None):
    axes = study_from_keys(built or logistic(), {"table": table}).grid.axes
    return {axis.name: list(axis.values) for axis in axes}


@pytest.mark.parametrize(
    "table",
    [
        FRAME.groupby("a").mean(),
        FRAME.groupby("a")["r"].mean(),
        FRAME.set_index(["a", "r"]),
        FRAME.set_index("a", drop=False),
        FRAME.set_axis(["low", "high"]),
        FRAME.assign(when=pd.to_datetime(["2020-01-01", "2020-02-01"]), remark=[None, "x"]),
        FRAME.rename(columns=str.upper),
        FRAME.to_records(index=False),
        {"r": INDEXED["r"]},
        INDEXED.to_xarray(),
        {"r": INDEXED["r"].to_xarray()},
    ],
    ids=lambda table: type(table).__name__,
)
def test_a_parameter_varies_wherever_a_table_has_it(table):
    assert values_of(table) == FRAME.to_dict("list")


def test_one_row_of_a_frame_is_one_point():
    assert values_of(FRAME.iloc[0]) == {"a": [0.25], "r": [0.5]}


def test_an_index_of_values_without_a_name_is_refused():
    with pytest.raises(ecoepi.InputError, match="its index has values but no name"):
        values_of(INDEXED.rename_axis(None))


def test_a_heading_is_read_in_another_spelling_only_where_one_name_fits():
    built = logistic(
        parameters={"r": 1, "R": 1, "b_1": 1, "ab": 1, "AB": 1}, equations={"dx": "r*x*dt"}
    )
    assert values_of({"R": [2], "b.1": [3]}, built) == {"R": [2], "b_1": [3]}
    assert values_of({"B[1]": [3]}, built) == {"b_1": [3]}
    with pytest.raises(ecoepi.InputError, match="it may be ab or AB"):
        values_of({"aB": [1]}, built)


@carrying
def test_other_columns_are_carried_as_text_with_a_warning_and_change_no_number(tmp_path):
    remarks = ["=1+1", 'a;"@x"\rb']
    table = FRAME.assign(**{"lp__": [-7.5, -8], "my/remark": remarks, "fate": ["007", "8"]})
    project = Project(tmp_path, {"table": "points.csv", **QUICK})
    table.to_csv(tmp_path / "points.csv", index=False, lineterminator="\r\n")
    assert "set nothing: lp__, my/remark, fate" in project.run("results/s/summary.zarr")
    summary = read_table(project.results / "s" / "summary.csv")
    assert list(summary["lp__"]) == [-7.5, -8] and summary["my_remark"][0] == "=1+1"
    stored = xr.open_zarr(project.results / "s" / "ensemble.zarr")
    assert list(stored["table_fate"].values) == ["007", "8"]
    clean = ecoepi.simulate(LOGISTIC, table=FRAME, **QUICK)
    assert np.array_equal(stored["final"], clean["final"])
    assert ecoepi.summarize(stored.isel(point=[1]))["lp__"].item() == -8
    with pytest.warns(ecoepi.ResultWarning, match="set nothing"):
        results = ecoepi.analyse(LOGISTIC, table=table, **QUICK)
    assert list(results.summary["my_remark"].values) == remarks


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("text", ["a;=1+1;", "a\r=1+1", "a\t@b", 'a;"=1"', "'=1", "-a\n+b"])
def test_a_users_text_starts_no_formula_whatever_separates_the_cells(text, separator):
    written = "".join(table_texts([pd.DataFrame({"n": [1], "theorem": [text]})]))
    rows = csv.reader(io.StringIO(written, newline=""), delimiter=separator)
    assert not [cell for row in rows for cell in row if cell.lstrip('" ').startswith((*"=+-@",))]
    assert read_table(io.StringIO(written, newline=""))["theorem"].tolist() == [text]


def test_an_ensemble_with_other_dimensions_gets_its_summary_or_a_reason():
    ensemble = ecoepi.simulate(LOGISTIC, table=FRAME, **QUICK)
    expected = ecoepi.summarize(ensemble).swap_dims(point="a")
    xr.testing.assert_identical(ecoepi.summarize(ensemble.swap_dims(point="a")), expected)
    grid = ecoepi.simulate(LOGISTIC, sweep=FRAME.to_dict("list"), **QUICK)
    stacked = grid.stack(both=["a", "r"])
    for odd in (ensemble.rename(a="b"), grid.sel(a=2, drop=True), grid.isel(path=0), stacked):
        with pytest.raises(ecoepi.InputError, match="summarize: "):
            ecoepi.summarize(odd)


def test_a_model_may_be_a_dict_and_nothing_else_but_a_name():
    built = ecoepi.load_model(LOGISTIC | {"parameters": pd.Series(LOGISTIC["parameters"])})
    assert built.file == logistic().file
    with pytest.raises(ecoepi.InputError, match=r"equations\.dx"):
        ecoepi.simulate(LOGISTIC | {"equations": {"dx": "q*dt"}})
    with pytest.raises(ecoepi.InputError, match="expected a built-in name"):
        ecoepi.simulate(3)


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        *(
            ({"sweep": {"r": text}}, r"in brackets, .* \{from: 1")
            for text in ("0.1, 0.2", "1:10", "1..10", "0.1-0.5", "1 to 9", "seq(1, 9)", "1 2 3")
        ),
        ({"set": {"r": "0.1, 0.2"}}, "several numbers"),
        ({"analyses": "paths, density"}, r"Write \[paths, density\]"),
        ({"sweep": {"n": {"values": [1], "sets": "r a"}}}, r"Write \[r, a\]"),
    ],
)
def test_a_list_without_brackets_gets_advice_that_works(keys, advice):
    with pytest.raises(ecoepi.InputError, match=advice):
        study_from_keys(logistic(), keys)
