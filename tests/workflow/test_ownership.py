"""ecoepi deletes only what it wrote and the user has not changed, and restores what is missing."""

import json
import os
import shutil
import sys
import tarfile
from pathlib import Path

import pytest
import xarray as xr
from helpers import LOGISTIC, Project, with_startup_code

import ecoepi

MODEL = LOGISTIC | {"theorems": {"t": {"then": ["persistent(x)"]}}}
STUDY = {
    "set": {"sigma": 1.5},
    "paths": 16,
    "t_end": 200,
    "analyses": ["paths", "equilibria", "noise_free"],
}
FILES = [
    *("run.json", "summary.csv", "boundaries.csv", "step_check.csv", "theorems.csv"),
    *("theorem_overview.csv", "figures/paths.png", "figures/paths.pdf", "../report.html"),
    *("counterexamples/model.yaml", "counterexamples/against_t.yaml", "analyses/equilibria.csv"),
    *("ensemble.zarr/extinction_time/0.0", "ensemble.zarr/.zmetadata", "summary.zarr/fate/0"),
    *("summary.zarr/fate/.zarray", "analyses/distribution.zarr/noise_free/0.0"),
    *(".done/summarize.json", ".done/draw_figures.files"),
]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("clean"), STUDY, MODEL)
    project.run()
    return project


@pytest.fixture
def project(clean, tmp_path):
    shutil.copytree(clean.folder, tmp_path / "copy")
    return Project(tmp_path / "copy", STUDY, MODEL)


def contents(project):
    """Of every result that does not hold a time."""
    paths = {
        path.relative_to(project.results).as_posix(): path for path in project.results.rglob("*")
    }
    return {
        name: path.name == "run.json" or path.read_bytes()
        for name, path in paths.items()
        if path.is_file() and not {".done", ".workflow", "logs"} & {*name.split("/")}
    }


def spoil(path, how):
    path.unlink() if how == "deleted" else os.truncate(path, path.stat().st_size // 2)


def assert_is_restored(project, clean):
    project.run()
    assert contents(project) == contents(clean)  # the cache too, so nothing was simulated
    assert json.loads((project.results / "s/run.json").read_text())
    assert "had been changed" not in project.output


def test_outputs_that_are_deleted_or_cut_short_together_are_restored(project, clean):
    for number, name in enumerate(FILES):
        spoil(project.results / "s" / name, "deleted" if number % 2 else "cut")
    assert_is_restored(project, clean)
    assert project.counts() == (0, 16)


@pytest.mark.long
@pytest.mark.parametrize("name", FILES)
def test_each_output_that_is_deleted_or_cut_short_is_restored(project, clean, name):
    """Each is spoilt alone, in the way that the test above leaves out."""
    spoil(project.results / "s" / name, "cut" if FILES.index(name) % 2 else "deleted")
    assert_is_restored(project, clean)


@pytest.mark.parametrize("how", ["deleted", "cut"])
def test_summarize_refuses_a_store_that_has_lost_a_chunk(project, how):
    shutil.copytree(project.results / "s/ensemble.zarr", store := project.folder / "copy.zarr")
    spoil(store / "extinction_time/0.0", how)
    with pytest.raises(ecoepi.InputError, match=r"extinction_time/0.0 is missing or cut"):
        ecoepi.summarize(xr.open_zarr(store).isel(path=slice(8)))


def work_on(folder):
    """Gives where each of the user's files must be after a run, with its content."""
    theirs = {}
    for name in ("figures/mine.png", "analyses/fit/a.txt", "counterexamples/notes.md"):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(b"mine")
        theirs[name] = b"mine"
    for name in ("figures/paths.png", "counterexamples/against_t.yaml", "summary.csv"):
        (folder / name).write_bytes(edited := (folder / name).read_bytes() + b"# mine\n")
        theirs[name.replace(".csv", ".edited.csv")] = edited
    (folder / "summary.zarr/mine").write_bytes(b"mine")
    return theirs | {"summary.edited.zarr/mine": b"mine"}


def assert_has(folder, files):
    assert {name: (folder / name).read_bytes() for name in files} == files


def test_the_users_files_and_edits_outlive_every_rerun(project, clean):
    theirs = work_on(folder := project.results / "s")
    assert "Yours is summary.edited.csv" in project.run()
    assert "counterexamples/against_t.new.yaml runs the clearest" in project.output
    assert_has(folder, theirs)
    before, after = contents(clean), contents(project)
    assert after["s/figures/paths.new.png"] == before["s/figures/paths.png"]
    assert after["s/summary.csv"] == before["s/summary.csv"]
    assert after["report.html"].count(b"image/png") == 1

    project.model["theorems"] = {}
    project.study["analyses"] = []
    project.run("--forceall")
    assert_has(folder, theirs)
    left = {name[2:] for name in contents(project) if name.startswith(("s/fig", "s/ana", "s/cou"))}
    left = {name for name in left if not name.endswith(".snakemake_timestamp")}
    assert left - theirs.keys() == {"counterexamples/model.yaml"}  # which their study needs


def test_old_figures_stay_when_drawing_fails(project, clean, tmp_path):
    project.model["title"] = "Another"
    broken = "import sys; sys.modules['matplotlib.backends.backend_pdf'] = None"
    project.run(succeeds=False, env=with_startup_code(tmp_path / "startup", broken))
    assert contents(project) == contents(clean)
    assert "backend_pdf" in (project.results / "s/logs/draw_figures.log").read_text()


def first_release(folder):
    """A model, a study and its results, as the release of store format 1 left them."""
    with tarfile.open(Path(__file__).with_name("first_release.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    return Project(folder, {}), [sys.executable, "-m", "ecoepi", "run", "study.yaml"]


def test_the_users_work_is_kept_in_results_of_the_first_release(tmp_path):
    project, command = first_release(tmp_path)
    theirs = work_on(folder := project.results / "s")
    project.call(command)
    assert_has(folder, theirs)
    names = {path.relative_to(folder).as_posix() for path in folder.rglob("*")}
    assert {name for name in names if ".new." in name or name.startswith("earlier")} == {
        "figures/paths.new.png",
        "counterexamples/against_t.new.yaml",
    }
    assert sorted(path.name for path in project.results.glob("**/*.edited.*")) == [
        "summary.edited.csv",
        "summary.edited.zarr",
    ]


@pytest.mark.long
def test_results_of_the_first_release_that_lost_their_times_are_set_aside(tmp_path):
    project, command = first_release(tmp_path)
    theirs = work_on(folder := project.results / "s")
    for path in folder.rglob("*"):
        os.utime(path, (1e9, 1e9))
    assert "the old ones are kept as earlier" in project.call(command)
    for name, content in theirs.items():
        places = folder / name, folder / "earlier" / name.replace(".edited", "")
        assert content in [place.read_bytes() for place in places if place.exists()]
    assert not list(folder.rglob("*.new.*"))


@pytest.mark.filterwarnings("ignore:.*(Zarr|zarr)")
@pytest.mark.parametrize("name", ["ensemble", "summary", "analyses/distribution"])
def test_a_store_can_be_copied(clean, tmp_path, name):
    store = xr.open_zarr(clean.results / "s" / f"{name}.zarr").assign_attrs(seed=2**63 - 1)
    store.to_zarr(tmp_path / "copy.zarr")
    store.to_netcdf(tmp_path / "copy.nc")
    for copy in (xr.open_zarr(tmp_path / "copy.zarr"), xr.load_dataset(tmp_path / "copy.nc")):
        xr.testing.assert_identical(copy.load(), store.load())
        if name == "ensemble":
            xr.testing.assert_equal(ecoepi.summarize(copy), ecoepi.summarize(store))
