"""Boundaries are traced from exact rates, so that the right curves are known."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from helpers import model

from ecoepi.figures.plane import Plane
from ecoepi.figures.regions.crossings import OPEN, Estimate, Lattice, communities_in
from ecoepi.figures.regions.tracing import trace
from ecoepi.persistence.interpolation import locate
from ecoepi.persistence.lines import Rates
from ecoepi.study.study_file import study_from_keys

TWO = {
    "species": {"x": 1, "y": 1},
    "parameters": {"u": 0.5, "v": 0.5},
    "equations": {"dx": "x*(u - x)*dt", "dy": "y*(v - y)*dt"},
}


def zeros_of(study, rates):
    rows = []
    for axis, other in (study.axes, study.axes[::-1]):
        lines = rates.transpose("species", other.name, axis.name).values
        for j, k in np.ndindex(lines.shape[:2]):
            for i in (line := Rates(lines[j, k], 0 * lines[j, k])).crossed_edges():
                at, low, high = locate(np.array(axis.values), *line, i)
                place = {axis.name: at, other.name: other.values[k], "low": low, "high": high}
                rows.append({"species": "xy"[j], "axis": axis.name} | place)
    return pd.DataFrame(rows, columns=["species", "axis", "u", "v", "low", "high"])


def traced(rates, columns, rows=None, undecided=lambda u, v: u < 0):
    """Trace the unit square. Returns the lattice, its regions, and the square's size in cells."""
    counts = {"u": columns, "v": rows or columns}
    sweep = {name: {"from": 0, "to": 1, "num": count} for name, count in counts.items()}
    study = study_from_keys(model(**TWO), {"sweep": sweep})
    u, v = study.grid.coordinates(np.arange(len(study.grid))).T
    rate = np.column_stack(np.broadcast_arrays(*rates(u, v), u)[:2])
    fate = np.where(rate > 0, "persistent", "extinct")
    fate[undecided(u, v)] = "undecided"
    arrays = {"fate": fate, "invasion_rate": rate}
    summary = xr.Dataset(
        {k: (("u", "v", "species"), a.reshape(*study.grid.shape, 2)) for k, a in arrays.items()}
    )
    plane = Plane(study, *study.axes)
    lattice = plane.lattice(summary, zeros_of(study, summary["invasion_rate"]))
    return lattice, trace(lattice), plane.extent


def community_at(regions, points):
    found = np.full(len(points), "nowhere", object)
    for community, area in regions.areas:
        for number in np.flatnonzero(shapely.intersects_xy(area, *points.T)):
            found[number] = community
    return found


def assert_points_are_in_their_own_regions(lattice, regions):
    communities, kind = communities_in(lattice.fates)
    points = np.stack(np.meshgrid(lattice.x, lattice.y), axis=-1).reshape(-1, 2)
    for drawn, expected in zip(community_at(regions, points), kind.ravel(), strict=True):
        assert communities[expected] in (None, drawn)
    whole = np.ptp(lattice.x) * np.ptp(lattice.y)
    assert sum(area.area for _, area in regions.areas) == pytest.approx(whole)
    assert {community for community, _ in regions.areas} <= {*communities, None}


def competitors(u, v):
    x, y = 0.83 - u**2, 0.71 - v**2
    return x - 0.4 * np.maximum(y, 0), y - 0.5 * np.maximum(x, 0)


SHAPES = {
    "an island": lambda u, v: (0.1 - (u - 0.47) ** 2 - (v - 0.52) ** 2, 1),
    "a wave": lambda u, v: (0.5 + 0.2 * np.sin(6 * u) - v, 1),
    "a corner": lambda u, v: (np.minimum(u - 0.33 - 0.1 * v, v - 0.42 + 0.2 * u), 1),
    "a crossing": lambda u, v: (u + 0.3 * v - 0.62, v - 0.3 - 0.5 * u**2),
    "a jump": lambda u, v: (np.where(v < 0.2 + 0.6 * u**2, 1.0, -1.0), 1),
    "a branch": lambda u, v: (0.72 - u, np.where(u < 0.72, 0.3 + 0.4 * u - v, -1)),
    "a wedge": competitors,
}


@pytest.mark.parametrize("counts", [(12, 12), (17, 23), (25, 25), (60, 41)])
@pytest.mark.parametrize("shape", SHAPES)
def test_outside_the_bands_every_place_has_its_true_community(shape, counts):
    lattice, regions, extent = traced(SHAPES[shape], *counts)
    assert_points_are_in_their_own_regions(lattice, regions)
    places = np.random.default_rng(1).uniform(size=(40_000, 2))
    bands = shapely.union_all([boundary.band for boundary in regions.boundaries])
    places = places[~shapely.intersects_xy(bands, *(places * extent).T)]
    true = np.column_stack(np.broadcast_arrays(*SHAPES[shape](*places.T), places[:, 0])[:2]) > 0
    drawn = community_at(regions, places * extent)
    assert [shown for shown, right in zip(drawn, true, strict=True) if shown != tuple(right)] == []
    # The bands must say something: on average they are no wider than a cell or so.
    assert bands.area < 1.3 * sum(shapely.LineString(b.points).length for b in regions.boundaries)


@pytest.mark.parametrize("count", [20, 25, 37])
@pytest.mark.parametrize(
    ("shape", "place", "arms"),
    [
        ("a corner", (0.372 / 1.02, 0.354 / 1.02), 2),
        ("a branch", (0.72, 0.588), 3),
        ("a crossing", (0.49347, 0.42176), 4),
    ],
)
def test_corners_and_junctions_stay_sharp_and_in_their_place(shape, place, arms, count):
    _, regions, extent = traced(SHAPES[shape], count)
    ends = np.concatenate([boundary.points[[0, -1]] for boundary in regions.boundaries])
    # A tip is kept within the cell that its curves enter, so it can fall a little short.
    assert (np.hypot(*(ends - place * extent).T) < 0.3).sum() == arms


def test_a_bend_that_a_coarse_grid_barely_shows_is_not_made_a_corner():
    assert len(traced(SHAPES["a wave"], 7)[1].boundaries) == 1


def turns_of(points):
    steps = np.diff(points, axis=0) @ [1, 1j]
    return np.angle(steps[1:] / steps[:-1])


@pytest.mark.parametrize(("shape", "true_turning"), [("an island", 2 * np.pi), ("a jump", 0.88)])
def test_a_smooth_boundary_is_drawn_without_steps_or_wiggles(shape, true_turning):
    [boundary] = traced(SHAPES[shape], 25)[1].boundaries
    turns = np.abs(turns_of(boundary.points))
    assert turns.max() < 0.1
    assert turns.sum() < true_turning + 0.5  # a staircase would turn by 1.6 at each step


def test_an_undecided_area_gets_no_colour_but_a_point_on_a_boundary_does_not_break_it():
    def undecided(u, v):
        return (u > 0.72) & (v > 0.72) | np.isclose(u, 0.3) & np.isclose(v, 0.5)

    _, regions, extent = traced(lambda u, v: (u - 0.301, 1), 11, undecided=undecided)
    assert list(community_at(regions, np.array([[0.8, 0.8], [0.95, 0.95]]) * extent)) == [None] * 2
    [boundary] = regions.boundaries
    assert boundary.points[:, 0] == pytest.approx(3.01, abs=0.01)


def test_a_community_that_no_point_has_is_not_drawn():
    _, regions, _ = traced(lambda u, v: (0.53 - u, 0.57 - u), 11)
    assert {community for community, _ in regions.areas} == {(1, 1), (0, 0)}
    [boundary] = regions.boundaries
    assert shapely.contains_xy(boundary.band, [5.3, 5.7], 5).all()


@pytest.mark.parametrize("seed", range(60))
def test_any_pattern_of_fates_is_cut_into_regions_that_hold_their_own_points(seed):
    random = np.random.default_rng(seed)
    rows, columns, species = random.integers(2, 9), random.integers(2, 9), random.integers(1, 4)
    x, y = (np.cumsum(random.exponential(size=count) ** 2 + 1e-3) for count in (columns, rows))
    fates = random.choice(OPEN + 1, (rows, columns, species), p=[0.45, 0.45, 0.05, 0.05])
    zeros = {}
    for along, row, column in np.ndindex(2, rows, columns):
        ends = (y[row : row + 2] if along else x[column : column + 2]).tolist()
        for k in range(species if len(ends) == 2 and random.random() < 0.8 else 0):
            at = random.choice([*ends, *random.uniform(*ends, 4)])
            below, above = random.choice([0, 0.01, 2], 2)
            zeros.setdefault((along, row, column), {})[k] = Estimate(at, at - below, at + above)
    lattice = Lattice(x, y, fates.astype(np.uint8), random.normal(size=fates.shape), zeros)
    assert_points_are_in_their_own_regions(lattice, trace(lattice))
