"""`analyse` and `open_results` give what the workflow writes."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from helpers import LOGISTIC, Project, released
from matplotlib.image import imread

import ecoepi
from ecoepi.api.results import TABLES
from ecoepi.io.outputs import InFolder
from ecoepi.io.tables import table_texts
from ecoepi.pipeline.manifest import Manifest
from ecoepi.pipeline.stages import stages_of

MODEL = LOGISTIC | {
    "title": "A title",
    "labels": {"x": "Voles <b>"},
    "theorems": {"theorem_1": {"when": ["r > 0"], "then": ["persistent(x)"]}},
}
QUICK = {"paths": 16, "t_end": 100, "dt": 0.05, "seed": 3}
MAP = {
    "sweep": {"sigma": [1.4, 0.1, 0.7], "r": [0.3, 0.6]},
    "refine": 2,
    "analyses": ["equilibria"],
}
SAMPLE = {
    "sample": {"points": 12, "ranges": {"sigma": {"from": 0.1, "to": 1.5}}},
    "audit": {"points": 20},
}
POINT = {"captions": False, "analyses": ["paths", "density", "noise_free", "survival"]}


def assert_same(first, second):
    for name in ("ensemble", "summary"):
        xr.testing.assert_identical(getattr(first, name), getattr(second, name))
    for name in TABLES:
        if (table := getattr(first, name)) is not None or getattr(second, name) is not None:
            pd.testing.assert_frame_equal(table, getattr(second, name), check_exact=True)
    assert first.figure_names == second.figure_names


def assert_same_stage_by_stage(computed, folder):
    """Every file of every stage is what `analyse` holds, and so are the stages' warnings."""
    held, written, warnings = computed._outputs, InFolder(folder), []
    items = set()
    for stage in stages_of(computed._study):
        manifest = Manifest.read(folder, stage.name)
        assert manifest.settings, stage.name
        warnings += manifest.warnings
        for item in set() if stage.draws else manifest.items.keys() - {"run.json"}:
            if item.endswith(".zarr"):
                xr.testing.assert_identical(held.store(item), written.store(item))
            elif not item.endswith("model.yaml"):  # the workflow's has no title
                text = (
                    "".join(table_texts(held.tables[item]))
                    if item in held.tables
                    else held.text(item)
                )
                assert text == written.text(item).removeprefix("\ufeff"), item
            if item.endswith(".csv") and item != "summary.csv":
                assert getattr(computed, Path(item).stem) is not None
            items.add(item)
    assert items == {*held.stores, *held.tables, *held.texts} - {"run.json"}
    assert [text.replace("; see step_check.csv", "") for text in warnings] == computed._warnings


def pixels(figure):
    figure.set_layout_engine(None)
    figure.canvas.draw()
    return np.asarray(figure.canvas.buffer_rgba()) / 255


@pytest.mark.filterwarnings("ignore::ecoepi.ResultWarning")
@pytest.mark.parametrize(
    "keys", [MAP, *(pytest.param(keys, marks=pytest.mark.long) for keys in (SAMPLE, POINT))]
)
def test_analyse_and_open_results_give_the_workflows_numbers_and_figures(keys, tmp_path):
    (project := Project(tmp_path, QUICK | keys, MODEL)).run()
    computed = ecoepi.analyse(tmp_path / "model.yaml", **QUICK | keys)
    moved = shutil.copytree(project.results / "s", tmp_path / "elsewhere" / "a copy")
    opened = ecoepi.open_results(moved)
    assert_same_stage_by_stage(computed, moved)
    assert_same(computed, opened)
    assert set(opened.figure_names) == {path.stem for path in (moved / "figures").glob("*.png")}
    for name in {opened.figure_names[0], opened.figure_names[-1]}:
        for results in (computed, opened):
            saved = imread(moved / "figures" / f"{name}.png")
            assert np.abs(pixels(results.figure(name)) - saved).max() < 1e-6
    if keys is MAP:
        assert len(opened.boundaries) and "refuted" in set(opened.theorems["verdict"])
        with Client(processes=False, dashboard_address=None) as client:
            assert_same(
                ecoepi.analyse(tmp_path / "model.yaml", client=client, **QUICK | keys), opened
            )


@pytest.fixture
def earlier(tmp_path):
    return released(2, tmp_path).results


def test_results_that_have_lost_their_hidden_files_still_give_their_numbers(earlier):
    shutil.rmtree(earlier / "map" / ".done")
    with pytest.warns(ecoepi.ResultWarning, match="lost the hidden files"):
        results = ecoepi.open_results(earlier / "map")
    assert len(results.theorems) == 2 * results.summary["failed_paths"].size
    assert results.figure("phase_diagram").axes


def test_what_cannot_be_opened_or_trusted_is_refused_with_advice(earlier):
    def refused(words):
        return pytest.raises(ecoepi.InputError, match=words)

    with refused("Give the folder of one: map, point"):
        ecoepi.open_results(earlier)
    with refused("is not a folder"):
        ecoepi.open_results(earlier / "nothing")
    results = ecoepi.open_results(earlier / "map")
    with refused('Did you mean "phase_diagram"'):
        results.figure("phase diagram")
    next((earlier / "map" / "ensemble.zarr" / "final").glob("0*")).unlink()
    with refused("is damaged: final/0"):
        _ = results.ensemble
    chunk = next((earlier / "map" / "summary.zarr" / "extinction_probability").glob("0*"))
    whole = chunk.read_bytes()
    chunk.write_bytes(whole[:16] + bytes(len(whole) - 16))
    with refused("is damaged: extinction_probability/0"):
        ecoepi.open_results(earlier / "map")
    chunk.write_bytes(whole)
    (earlier / "map" / ".done" / "locate_boundaries.json").unlink()
    with refused("has changed since it was opened"):
        _ = results.boundaries
    with refused("missing or out of date"):
        _ = ecoepi.open_results(earlier / "map").boundaries
    with refused("analyse: swep: unknown key"):
        ecoepi.analyse("holling3", swep={})
