"""Each archive is a project that the first release of its store format ran to the end.

Nothing was taken out. The figures were saved at 25 dots to the inch, to keep the archives small.
"""

import sys

import pandas as pd
import pytest
import xarray as xr
from helpers import released, write_yaml

import ecoepi

RUN = [sys.executable, "-m", "ecoepi", "run"]


@pytest.fixture(params=[1, 2, 3])
def project(request, tmp_path):
    return released(request.param, tmp_path)


def study_folders(project):
    return [path.parent for path in sorted(project.results.glob("*/summary.csv"))]


def assert_opens_whole(folder):
    results, summary = ecoepi.open_results(folder), pd.read_csv(folder / "summary.csv")
    assert list(results.summary["fate"].values.ravel()) == list(summary["fate"])
    assert results.ensemble["final"].notnull().all()
    for name in (
        "boundaries",
        "theorems",
        "theorem_overview",
        "step_check",
        "audit",
        "sensitivity",
    ):
        if (path := folder / f"{name}.csv").exists():
            pd.testing.assert_frame_equal(
                getattr(results, name), pd.read_csv(path), check_dtype=False
            )
        else:
            assert getattr(results, name) is None
    return results


def assert_shows_theorems(folder):
    figure = assert_opens_whole(folder).figure("phase_diagram")
    assert "noise_kills applies" in [text.get_text() for text in figure.legends[0].texts]


def files_in(folders):
    paths = (path for folder in folders for path in folder.rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in paths}


def test_released_results_open_whole(project):
    assert_shows_theorems(project.results / "map")
    for folder in study_folders(project):
        assert_opens_whole(folder)


@pytest.mark.long
def test_released_results_stay_whole_after_other_runs_in_their_folder(project):
    assert set(pd.read_csv(project.results / "map/summary.csv")["fate"]) >= {
        "persistent",
        "extinct",
    }
    before = files_in(folders := study_folders(project))
    project.call([*RUN, "study.yaml", "--list-rules"])
    other = {"model": "model.yaml", "paths": 4, "t_end": 5, "invasion": False}
    write_yaml(project.folder / "other.yaml", {"studies": {"other": other}})
    project.call([*RUN, "other.yaml", "results/other/summary.csv"])
    assert files_in(folders) == before
    assert_shows_theorems(project.results / "map")
    for folder in folders:
        assert_opens_whole(folder)


@pytest.mark.long
def test_every_released_figure_can_be_drawn_again(project):
    for folder in study_folders(project):
        results = ecoepi.open_results(folder)
        # Figures of one measure were once a file for each species.
        for stem in {path.stem for path in folder.glob("figures/*.png")}:
            assert stem.startswith(tuple(results.figure_names))
        for name in results.figure_names:
            assert results.figure(name).axes
        assert "<img" in results._repr_html_()


@pytest.mark.long
def test_a_released_project_runs_again_and_loses_no_edit(project):
    folder = project.results / "map"
    edited = [folder / name for name in ("summary.csv", "figures/phase_diagram.png")]
    for path in edited:
        path.write_bytes(path.read_bytes() + b"mine")
    theirs = {path.read_bytes() for path in edited}
    project.call([*RUN, "study.yaml"])
    assert theirs <= set(files_in([folder]).values())
    assert_shows_theorems(folder)
    for study in study_folders(project):
        assert_opens_whole(study)


def test_a_released_ensemble_gives_its_released_summary(project):
    for folder in study_folders(project):
        ensemble, summary = (
            xr.open_zarr(folder / f"{name}.zarr").load() for name in ("ensemble", "summary")
        )
        found = ecoepi.summarize(ensemble)
        agree = found["fate"] == summary["fate"]
        if ensemble.attrs["format_version"] == 1:  # which did not store the evidence for its fates
            assert agree.all() if folder.name == "map" else agree.any()
            agree |= (found["fate"] == "undecided") | (summary["fate"] == "undecided")
        assert agree.all()
        numbers = [name for name in summary if name not in ("fate", "reason", "t_end_needed")]
        xr.testing.assert_allclose(found[numbers], summary[numbers], 1e-12, 1e-15)


def test_a_seed_still_gives_the_released_paths(project):
    """To the single precision of the normals, whose rounding may differ between kinds of CPU."""
    names = ["final", "time_average", "growth_rate", "trajectory"]
    keys = {"paths": 4, "t_end": 20, "dt": 0.01, "keep_paths": 1, "time_points": 5}
    stored = xr.open_zarr(project.results / "point/ensemble.zarr")
    xr.testing.assert_allclose(
        ecoepi.simulate("holling3", **keys)[names], stored[names], rtol=1e-5, atol=1e-7
    )
