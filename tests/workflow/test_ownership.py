"""ecoepi deletes only what it wrote and the user has not changed, and restores what is missing."""

import json
import os
import shutil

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
    *(".done/summarize.flag", ".done/check_step.json"),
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
    assert contents(project) == contents(clean)  # the cache too
    assert json.loads((project.results / "s/run.json").read_text())
    assert "may have your changes" not in project.output


def test_outputs_that_are_deleted_or_cut_short_together_are_restored(project, clean):
    for number, name in enumerate(FILES):
        spoil(project.results / "s" / name, "deleted" if number % 2 else "cut")
    assert_is_restored(project, clean)
    assert project.counts() == (16, 0)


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


@pytest.mark.parametrize("how", ["deleted", "zeroed"])
@pytest.mark.parametrize("array", ["extinction_time", "final", "evidence_reason", "value_mask"])
def test_summarize_refuses_lost_values_after_any_selection(project, array, how):
    store = project.results / "s/ensemble.zarr"

    def selected():
        ensemble = xr.open_zarr(store)
        return xr.merge([ensemble.isel(path=slice(8))]).where(True).assign_attrs(ensemble.attrs)

    assert ecoepi.summarize(selected())["extinction_probability"] > 0
    (chunk,) = (store / array).glob("0*")
    chunk.unlink() if how == "deleted" else chunk.write_bytes(bytes(chunk.stat().st_size))
    with pytest.raises(ecoepi.InputError, match=f"lost values of {array}"):
        ecoepi.summarize(selected())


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
    assert "is kept as summary.edited.csv" in project.run()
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


@pytest.mark.long
def test_old_figures_stay_when_drawing_fails(project, clean, tmp_path):
    project.model["title"] = "Another"
    broken = "import sys; sys.modules['matplotlib.backends.backend_pdf'] = None"
    project.run(succeeds=False, env=with_startup_code(tmp_path / "startup", broken))
    assert contents(project) == contents(clean)
    assert "backend_pdf" in (project.results / "s/logs/draw_figures.log").read_text()


def test_deleting_all_output_deletes_only_what_ecoepi_wrote(project):
    theirs = work_on(folder := project.results / "s")
    theirs = {name.replace(".edited", ""): content for name, content in theirs.items()}
    before = contents(project)
    assert "Would delete" in project.run("--delete-all-output", "-n")
    assert contents(project) == before
    project.run("--delete-all-output")
    assert_has(folder, theirs)
    left = {name for name in contents(project) if not name.startswith((".cache", "s/summary.zarr"))}
    left = {name for name in left if not name.endswith(".snakemake_timestamp")}
    assert left - {f"s/{name}" for name in theirs} == {"s/counterexamples/model.yaml"}


@pytest.mark.long
def test_the_results_may_be_the_projects_own_folder(tmp_path):
    project = Project(tmp_path, {"paths": 4, "t_end": 5, "invasion": False}, results=".")
    theirs = dict.fromkeys(
        ("notes.md", "s/data.csv", "s/logs/simulate.log", ".workflow/a.json"), b"mine"
    )
    for name, content in theirs.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    project.run()
    assert (
        (tmp_path / "s/logs/simulate.log")
        .read_bytes()
        .startswith(theirs.pop("s/logs/simulate.log"))
    )
    assert_has(tmp_path, theirs)
    assert ecoepi.open_results(tmp_path / "s").summary["failed_paths"] == 0
    assert (tmp_path / "report.html").exists()


def test_outputs_of_an_earlier_ensemble_are_not_served_beside_a_new_one(project):
    project.study["paths"] = 20
    project.run("results/s/summary.csv")
    results = ecoepi.open_results(project.results / "s")
    assert results.ensemble.sizes["path"] == 20
    with pytest.raises(ecoepi.InputError, match="out of date"):
        _ = results.theorems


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
