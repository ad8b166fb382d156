"""The report is used in a real browser, and what it shows is compared with the results' files."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from browsing import browser, opened
from helpers import Project, model

import ecoepi
from ecoepi.report import explorer_data
from ecoepi.report import page as page_module
from ecoepi.report.explorer_data import size_of
from ecoepi.study.study_file import load_project

pytestmark = pytest.mark.long
MARKUP = "</script><script>document.title='ran'</script><img src=x onerror=alert(1)> <b>&amp;"
MODEL = {
    "title": MARKUP,
    "species": {"x": 1, "y": 1},
    "parameters": {"r1": 1, "r2": 1, "a": 0.5, "b": 0.5, "sigma1": 0.3, "sigma2": 0.3},
    "labels": {"x": MARKUP, "sigma1": MARKUP, "always": MARKUP},
    "equations": {
        "dx": "x*(r1 - x - a*y)*dt + sigma1*x*dB1",
        "dy": "y*(r2 - y - b*x)*dt + sigma2*y*dB2",
    },
    "thresholds": {"R": "r1/(a*r2)"},
    "theorems": {"always": {"when": ["R > 1"], "then": ["persistent(x)"]}},
}
# One axis is out of order, and the slices' axis is not the last.
SWEEP = {"a": [1.5, 1 / 3], "sigma1": [0.2, 1.7, 0.6, 1.3], "sigma2": [0.1, 0.7, 1.6]}
RANGES = {name: {"from": 0.1, "to": 1.8} for name in SWEEP}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("exploring"), {"sweep": SWEEP}, MODEL)
    quick = {"paths": 16, "t_end": 100, "dt": 0.05, "step_check": 0, "settle": 1}
    project.config["defaults"] = {"model": "model.yaml", **quick}
    project.config["studies"]["sample"] = {"sample": {"points": 24, "ranges": RANGES}}
    project.run()
    return project


@pytest.fixture(scope="module")
def chromium():
    with browser() as opened:
        yield opened


def shown_place(explorer):
    text = explorer.locator(".place").inner_text()
    return {name: float(value) for name, value in re.findall(r"(\w+) = ([^,]+)", text)}


def assert_shows_its_point(explorer, folder):
    """Returns the rows of summary.csv of the point that is shown."""

    def rows(file):
        table = pd.read_csv(folder / file)
        return table[np.isclose(table[list(place)], list(place.values()), 1e-5).all(axis=1)]

    place = shown_place(explorer)
    summary, [verdict] = rows("summary.csv"), rows("theorems.csv").to_dict("records")
    assert explorer.locator(".fate").all_inner_texts() == list(summary["fate"])
    assert explorer.locator(".reason").all_inner_texts() == list(summary["reason"])
    for measure in ("extinction_probability", "time_average", "growth_rate", "invasion_rate"):
        ends = ("_low", "_high") if measure == "extinction_probability" else ("_se",)
        texts = explorer.locator(f"dd.{measure}").all_inner_texts()
        texts = [text.partition(" (within")[0] for text in texts]
        numbers = np.array([re.findall(r"-?\d[\d.]*(?:e[-+]\d+)?", text) for text in texts], float)
        assert numbers[:, 0] == pytest.approx(summary[measure].to_numpy(), rel=5e-4, abs=0)
        errors = summary[[measure + end for end in ends]].to_numpy()
        assert numbers[:, 1:] == pytest.approx(errors, rel=0.05, abs=0)
    texts = explorer.locator("dd.invasion_rate").all_inner_texts()
    within = [
        float(text.partition("within")[2].strip(" )").replace("∞", "inf") or 0) for text in texts
    ]
    assert within == pytest.approx(summary["invasion_rate_allowance"].to_numpy(), rel=0.05, abs=0)
    assert f"R = {summary['R'].iloc[0]:.6g}" in explorer.locator(".thresholds").inner_text()
    word = verdict["verdict"].replace("not_applicable", "does not apply")
    assert f"{word} ({verdict['evidence']})" in explorer.locator(".verdicts").inner_text()
    if "invasions.csv" not in explorer.inner_text():  # as the page says if it had no room
        assert_draws_its_graph(explorer, rows("invasions.csv"))
    return summary


def assert_draws_its_graph(explorer, table):
    drawn = {}
    for box in explorer.locator(".graph .community").all():
        community, *lines = box.locator("text").all_text_contents()
        drawn |= {(community, line.split()[0]): float(line.split()[1]) for line in lines}
    assert drawn == pytest.approx(table.set_index(["community", "species"])["rate"].to_dict(), 6e-3)
    invaded = (table.query("community == 'none'")["low"] > 0).any()
    assert explorer.locator(".graph .invasion").count() or not invaded


def test_a_point_that_is_chosen_in_any_way_shows_its_results(project, chromium):
    folder = project.results / "s"
    with opened(chromium, project.results / "report.html") as page:
        explorer = page.locator(".explorer").first
        (chart := explorer.locator(".map")).scroll_into_view_if_needed()
        box = explorer.locator("canvas").bounding_box()
        page.mouse.click(box["x"] + box["width"] - 5, box["y"] + box["height"] - 5)
        assert shown_place(explorer) == {"a": 1.5, "sigma1": 1.7, "sigma2": 0.1}
        assert_shows_its_point(explorer, folder)

        page.mouse.move(box["x"] + 5, box["y"] + 5)
        assert shown_place(explorer) == {"a": 1.5, "sigma1": 0.2, "sigma2": 1.6}
        assert_shows_its_point(explorer, folder)
        page.mouse.move(0, 0)
        assert shown_place(explorer)["sigma1"] == 1.7

        before = explorer.locator("canvas").evaluate("canvas => canvas.toDataURL()")
        explorer.get_by_label("a", exact=True).press("ArrowLeft")
        assert shown_place(explorer) == {"a": 0.333333, "sigma1": 1.7, "sigma2": 0.1}
        assert explorer.locator("canvas").evaluate("canvas => canvas.toDataURL()") != before
        assert explorer.locator(".verdict").inner_text() == "refuted"

        for key in ("ArrowRight", "ArrowLeft", "ArrowUp", "ArrowLeft"):
            chart.press(key)
            assert_shows_its_point(explorer, folder)
        assert shown_place(explorer) == {"a": 0.333333, "sigma1": 0.6, "sigma2": 0.7}

        stored = xr.open_zarr(folder / "ensemble.zarr")["trajectory"]
        path = stored.sel(a=1 / 3, sigma1=0.6, sigma2=0.7).values[0, :, 0]
        steps = explorer.locator(".path").first.get_attribute("d")
        heights = np.array(re.findall(r" ([\d.]+)", steps), float)
        assert np.corrcoef(-heights, path)[0, 1] > 0.9995

        # The study that is offered is of exactly this point, and needs no other file.
        (copy := project.folder / "elsewhere" / "point.yaml").parent.mkdir()
        copy.write_text(explorer.locator("textarea").input_value())
        [study], original = load_project(copy).studies.values(), project.loaded()
        assert not load_project(copy).results.is_relative_to("results")
        assert study.values == original.values | {"a": 1 / 3, "sigma1": 0.6, "sigma2": 0.7}
        assert study.model.file == original.model.file
        assert (study.seed, study.paths, study.dt, study.settle) == (1, 16, 0.05, 1)

        for number in range(explorer.locator("option").count()):
            explorer.locator("select").select_option(index=number)

        sample = page.locator(".explorer").last
        sample.get_by_label("Point", exact=True).fill("17")
        assert set(assert_shows_its_point(sample, project.results / "sample")["point"]) == {17}
        start = shown_place(sample)
        sample.locator(".map").press("ArrowLeft" if start["a"] > 0.95 else "ArrowRight")
        assert abs(shown_place(sample)["a"] - start["a"]) > 0
        assert_shows_its_point(sample, project.results / "sample")

    # The page opens with the findings, fits a telephone, and shows a user's markup as text.
    with opened(chromium, project.results / "report.html", width=360) as page:
        findings = page.locator("section").first.inner_text()
        refuted = (pd.read_csv(folder / "theorems.csv")["verdict"] == "refuted").sum()
        assert f"s: {MARKUP}" in findings and f"{MARKUP} is refuted at {refuted} of" in findings
        assert MARKUP in page.locator(".state").first.inner_text()
        assert page.title() == "ecoepi report" and not page.locator("img[src=x]").count()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert "Sensitivities" in page.locator("h3").all_inner_texts()
        assert page.locator("mi", has_text="σ").count()


def test_a_page_with_too_little_room_says_what_it_left_out_and_is_right_about_the_rest(
    project, chromium, monkeypatch
):
    monkeypatch.setattr(explorer_data, "MOST_POINTS", 20)
    monkeypatch.setattr(page_module, "PAGE_BYTES", 0)
    monkeypatch.setattr(page_module, "LEAST_BYTES", 15_000)
    study, messages = project.loaded(), {"s": {"warnings": [], "notes": []}}
    text = page_module.render_page(
        project.results, {"s": study}, messages, {"s": []}, {"s": {}}, ""
    )
    (path := project.folder / "small.html").write_text(text)
    with opened(chromium, path) as page:
        explorer = page.locator(".explorer")
        assert "it has 18 of the 24 points" in explorer.inner_text()
        had_paths = set()
        for key in ("ArrowLeft", "ArrowDown", "ArrowRight", "ArrowRight", "ArrowUp", "ArrowUp"):
            explorer.locator(".map").press(key)
            assert_shows_its_point(explorer, project.results / "s")
            had_paths.add(bool(explorer.locator(".paths").count()))
            if not explorer.locator(".paths").count():
                explorer.get_by_text("nearest point with paths").click()
                assert explorer.locator(".paths").count() == 2
        assert False in had_paths


@pytest.mark.filterwarnings("ignore::ecoepi.ResultWarning")
def test_a_maps_data_keep_to_their_room_by_giving_up_paths_first_and_points_last():
    sweep = {name: {"from": 0, "to": 1.8, "num": 30} for name in ("sigma1", "sigma2")}
    results = ecoepi.analyse(model(**MODEL), sweep=sweep, paths=4, t_end=20, dt=0.1, invasion=False)
    kept = []
    for room in (3_000_000, 300_000, 100_000, 25_000):
        data = explorer_data.explorer_data(results._study, results._outputs, room)
        assert size_of(data) <= room
        kept.append((data["count"], data["paths"]["count"] * len(data["paths"]["times"])))
    assert kept[0] == (900, 3 * 201) and kept[1][0] == kept[2][0] == 900 > kept[3][0]
    assert kept[1][1] < kept[0][1]
