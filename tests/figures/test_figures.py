"""The figures are fit to print, and show what was computed."""

import itertools

import matplotlib
import numpy as np
import pytest
from helpers import model
from matplotlib.colors import to_rgb
from printing import assert_printable, assert_vector_with_fonts

import ecoepi
from ecoepi.figures.communities import colour_of

LONG = "Per capita rate of the thing that the paper calls by this rather long name (per year)"
COMPETITORS = {
    "species": {"x": 1, "y": 1},
    "parameters": {"r1": 1, "r2": 1, "a": 0.5, "b": 0.5, "sigma1": 0.3, "sigma2": 0.3},
    "equations": {
        "dx": "x*(r1 - x - a*y)*dt + sigma1*x*dB1",
        "dy": "y*(r2 - y - b*x)*dt + sigma2*y*dB2",
    },
    "theorems": {
        "theorem_1": {"when": ["sigma1^2 + sigma2^2 < 0.9"], "then": ["persistent(x)"]},
        "theorem_2": {"when": ["sigma1 > 1.2"], "then": ["persistent(x)"]},
    },
}
WORDY = {
    "title": f"{LONG}. {LONG}",
    "species": {"susceptible_juvenile_hares": 1, "ψ_1": 1},
    "parameters": {"r1": 1, "r2": 1, "α": 0.5, "b": 0.5, "σ_1": 0.3, "sigma2": 0.3},
    "labels": dict.fromkeys(("susceptible_juvenile_hares", "ψ_1", "α", "σ_1", "t"), LONG),
    "equations": {
        "dsusceptible_juvenile_hares": "susceptible_juvenile_hares*(r1 - susceptible_juvenile_hares"
        " - α*ψ_1)*dt + σ_1*susceptible_juvenile_hares*dB1",
        "dψ_1": "ψ_1*(r2 - ψ_1 - b*susceptible_juvenile_hares)*dt + sigma2*ψ_1*dB2",
    },
    "theorems": {"t": {"when": ["σ_1 < 1.3"], "then": ["persistent(susceptible_juvenile_hares)"]}},
}
RATES = ("u - 0.3", "v - 0.3", "0.9 - 2*u*v", "0.5 - u", "0.3 + u - v", "1")
SIX = {
    "species": {f"N{k}": 1 for k in range(6)},
    "parameters": {"u": 0.5, "v": 0.5},
    "equations": {f"dN{k}": f"N{k}*({rate} - N{k})*dt" for k, rate in enumerate(RATES)},
}
QUICK = {"paths": 16, "t_end": 100, "dt": 0.1, "step_check": 0, "keep_paths": 0, "settle": 0}
NOISES = {name: {"from": 0, "to": 1.8, "num": 13} for name in ("sigma1", "sigma2")}
pytestmark = pytest.mark.filterwarnings("ignore:.*had to be subdivided")


def log_axis(low, high, count):
    return {"from": low, "to": high, "num": count, "log": True}


@pytest.fixture(scope="module")
def competition():
    keys = QUICK | {"t_end": 300, "dt": 0.05, "settle": 2, "refine": 1}
    return ecoepi.analyse(model(**COMPETITORS), sweep=NOISES, **keys)


def drawn(figure, gid):
    return [artist for artist in figure.axes[0].get_children() if artist.get_gid() == gid]


def test_the_drawn_boundaries_lie_within_their_bands_of_the_exact_ones(competition):
    """For two logistic competitors the invasion rates are known exactly, since a lone resident's
    mean is r - sigma^2/2. The bands are 95% intervals, so that share of the curves must be in."""
    figure = competition.figure("phase_diagram")
    [band] = drawn(figure, "band")
    end = np.sqrt(2)
    lower, upper = np.linspace(0, end, 400), np.linspace(end, 1.8, 100)
    wedge = np.sqrt(2 - (1 - lower**2 / 2))  # where one species' growth is half the other's
    halves = np.vstack([np.column_stack([wedge, lower]), np.column_stack([0 * upper + end, upper])])
    exact = np.vstack([halves, halves[:, ::-1]])
    assert band.get_path().contains_points(exact).mean() > 0.95
    curves = np.vstack([line.get_xydata() for line in drawn(figure, "boundary")])
    gaps = np.linalg.norm(curves[:, None] - exact, axis=-1)
    cell = 1.8 / 12
    assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < cell / 3
    assert np.median(gaps.min(axis=1)) < cell / 20


def test_a_theorem_is_outlined_from_its_formula_with_the_ticks_inside(competition):
    lines = [line.get_xydata()[1:-1] for line in competition.figure("phase_diagram").axes[0].lines]
    [arc] = [line for line in lines if len(line) > 50 and np.ptp(np.hypot(*line.T)) < 1e-4]
    assert np.hypot(*arc.T) == pytest.approx(np.sqrt(0.9), abs=1e-4)
    assert arc[0, 0] > arc[-1, 0]  # anticlockwise, so that the ticks on its left point inwards


def test_regions_are_labelled_in_place_and_refuted_points_are_marked(competition):
    figure = competition.figure("phase_diagram")
    [ax], regions = figure.axes, drawn(figure, "region")
    assert {region.get_label() for region in regions} >= {"$x$, $y$", "$x$", "$y$", "none"}
    for region in (region for region in regions if region.get_label() != "undecided"):
        places = [
            getattr(text, "xy", text.get_position())
            for text in ax.texts
            if text.get_text() == region.get_label()
        ]
        assert region.get_path().contains_points(places).all()
    [marks] = [line for line in ax.lines if line.get_label() == "Theorem 2 refuted"]
    rows = competition.theorems.query("verdict == 'refuted'")[["sigma1", "sigma2"]]
    assert sorted(map(tuple, marks.get_xydata())) == sorted(map(tuple, rows.to_numpy()))


def test_a_community_keeps_its_colour_whatever_else_a_figure_shows(competition):
    def colours(results):
        regions = drawn(results.figure("phase_diagram"), "region")
        return {region.get_label(): region.get_facecolor() for region in regions}

    part = ecoepi.analyse(model(**COMPETITORS), sweep={"sigma1": [1.6, 1.7]}, **QUICK)
    assert colours(part) == {"$y$": colours(competition)["$y$"]}


@pytest.mark.parametrize("count", [1, 2, 3])
def test_communities_differ_in_grey_and_without_red_or_green(count):
    # Machado, Oliveira and Fernandes (2009), for full deuteranopia and protanopia.
    deutan = [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]]
    protan = [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]]
    for first, second in itertools.combinations(itertools.product((0, 1), repeat=count), 2):
        light = np.array([to_rgb(colour_of(figure)) for figure in (first, second)]) ** 2.2
        grey = np.ptp(116 * (light @ [0.2126, 0.7152, 0.0722]) ** (1 / 3))
        assert grey > (3 if sum(first) != sum(second) else 2)
        for eye in (deutan, protan):
            seen = (light @ np.transpose(eye)).clip(0) ** (1 / 2.2)
            assert np.linalg.norm(seen[0] - seen[1]) > 0.04


def test_a_maps_figures_can_be_printed_whatever_the_users_own_settings(competition):
    habits = {"font.size": 30, "pdf.fonttype": 3, "text.usetex": True, "axes.grid": True}
    with matplotlib.rc_context(habits):
        before = dict(matplotlib.rcParams)
        figures = list(map(competition.figure, competition.figure_names))
        for figure in figures[:3]:
            assert_vector_with_fonts(figure)
        assert dict(matplotlib.rcParams) == before
        for figure in figures:
            assert_printable(figure)


AWKWARD = {
    "long labels on log axes": (
        WORDY,
        {"sweep": {"α": log_axis(1e-7, 10, 5), "σ_1": log_axis(0.1, 2, 5)}},
    ),
    "one value on an axis": (WORDY, {"sweep": {"α": [0.5], "σ_1": log_axis(0.1, 2, 7)}}),
    "all one fate": (COMPETITORS, {"sweep": {"r1": [-2e-5, -1e-5], "r2": [-1e6, -1]}, "t_end": 1}),
    "six species": (SIX, {"sweep": {k: {"from": 0, "to": 1, "num": 8} for k in "uv"}}),
    "twelve slices": (
        WORDY,
        {
            "sweep": {
                "σ_1": [0, 0.6, 1.2, 1.8],
                "sigma2": [0, 0.6, 1.2, 1.8],
                "α": [0.1, 0.5, 1.5],
                "b": [0.1, 0.5, 1.5, 2],
            }
        },
    ),
    "a sample": (
        WORDY,
        {
            "sample": {
                "points": 40,
                "ranges": {k: {"from": 0.1, "to": 2} for k in ("α", "σ_1", "b", "r1", "r2")},
            }
        },
    ),
    "one point": (
        WORDY,
        {"analyses": ["paths", "density", "moments", "survival", "phase_portrait"]},
    ),
}


@pytest.mark.filterwarnings("ignore::ecoepi.ResultWarning")
@pytest.mark.parametrize(
    "case", [pytest.param(k, marks=[pytest.mark.long] * (n > 1)) for n, k in enumerate(AWKWARD)]
)
def test_nothing_overlaps_or_is_cut_off_with(case):
    sections, keys = AWKWARD[case]
    results = ecoepi.analyse(model(**sections), **QUICK | keys)
    for name in results.figure_names:
        assert_printable(results.figure(name))


def test_without_captions_a_figure_has_only_its_panels_and_its_legend():
    sweep = {"sigma1": [0.2, 1.7], "sigma2": [0.2, 1.7]}
    results = ecoepi.analyse(model(**COMPETITORS), sweep=sweep, captions=False, **QUICK)
    assert_printable(figure := results.figure("phase_diagram"))
    assert figure.legends and not figure.texts
