"""Find where invasion rates change sign along the grid's lines, and sharpen that by bisection."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecoepi.ensemble.estimates import Summary
from ecoepi.ensemble.step_selection import Steps
from ecoepi.execution.requests import Records
from ecoepi.execution.work import Work
from ecoepi.persistence.findings import best_rates
from ecoepi.persistence.invasion import invasion_arrays, invasion_request, summarize_invasion
from ecoepi.persistence.refinement import points_at_once, settled_findings
from ecoepi.study.points import snap
from ecoepi.study.study import Study

JUMP = 4  # a slope that changes by this factor from one edge to the next is no smooth curve's


@dataclass
class Line:
    """One species' rate along one axis, in order of the axis's values."""

    species: int
    axis: int
    coordinates: np.ndarray  # over (point, axis)
    rate: np.ndarray
    slack: np.ndarray

    def crossed(self) -> np.ndarray:
        return np.flatnonzero(_changes_sign(self.rate))


def _changes_sign(rate: np.ndarray) -> np.ndarray:
    known = np.isfinite(rate)
    return ((rate[..., :-1] > 0) != (rate[..., 1:] > 0)) & known[..., :-1] & known[..., 1:]


def rates_and_slack(summary: Summary) -> tuple[np.ndarray, np.ndarray]:
    """The slack is half the width of a rate's 95% interval, with all its errors."""
    slack = summary["invasion_rate_allowance"]
    return summary["invasion_rate"], np.where(np.isnan(slack), np.inf, slack)


def crossed_lines(study: Study, summary: Summary) -> Iterator[Line]:
    """Yield the lines along which a rate surely takes both signs."""
    grid = study.grid
    rate, slack = rates_and_slack(summary)
    numbers = np.arange(len(grid)).reshape(grid.shape)
    for species in range(len(study.model.species)):
        for a, axis in enumerate(study.axes):
            lines = np.moveaxis(numbers, a, -1)[..., np.argsort(axis.values)]
            rates, allowed = rate[lines, species], slack[lines, species]
            crossed = (rates > allowed).any(axis=-1) & (rates < -allowed).any(axis=-1)
            for index in lines[crossed & _changes_sign(rates).any(axis=-1)]:
                coordinates = grid.coordinates(index)
                yield Line(species, a, coordinates, rate[index, species], slack[index, species])


def _root(x: np.ndarray, y: np.ndarray, i: int, j: int) -> float:
    """Return the zero of the straight line through points i and j."""
    with np.errstate(all="ignore"):
        return float(x[i] - y[i] * (x[j] - x[i]) / (y[j] - y[i]))


@np.errstate(all="ignore")
def locate(x: np.ndarray, y: np.ndarray, slack: np.ndarray, i: int) -> tuple[float, float, float]:
    """Return the zero between points i and i + 1, and an interval for it.

    The interval is the whole edge, unless the slopes of two more edges show a smooth curve. It
    then spans the zeros of the chord, and of the lines and parabolas through each side's points.
    """
    chord, slopes = _root(x, y, i, i + 1), np.diff(y) / np.diff(x)
    sides = [j for j in (i - 1, i + 1) if 0 <= j < len(slopes) and np.isfinite(slopes[j])]
    bends = np.abs(np.log(slopes[sides] / slopes[i]))
    best, low, high = chord, x[i], x[i + 1]
    if sides and (np.abs(slopes[i]) > JUMP * np.abs(slopes[sides])).all():
        best = (low + high) / 2
    elif sides and (bends < np.log(JUMP)).all():
        near = slice(min(*sides, i), max(*sides, i) + 2)
        curve = np.polynomial.Polynomial.fit(x[near], y[near], len(sides) + 1)
        roots = [chord, *(_root(x, y, j, j + 1) for j in sides), *_of_parabolas(x, y, i)]
        if len(sides) == 1:  # a kink may hide behind any bend, as nothing is seen beyond it
            three = slopes[i :: sides[0] - i][:3]
            bend = np.abs(np.log(three[1:] / three[:-1])).sum() if len(three) == 3 else 1
            roots += [chord + way * np.fmin(bend, 1) * (high - low) for way in (-1, 1)]
        low, high = max(low, min(roots)), min(high, max(roots))
        best = float(np.clip(chord - curve(chord) / slopes[i], low, high))
    first, last = _last_sure(x, y, slack, i, -1), _last_sure(x, y, slack, i + 1, 1)
    low, high = (
        max(low - (chord - first), min(first, x[i])),
        min(high + (last - chord), max(last, x[i + 1])),
    )
    return best, min(low, best), max(high, best)


def _of_parabolas(x: np.ndarray, y: np.ndarray, i: int) -> Iterator[float]:
    """Where the parabola through three points on each side reaches 0, or else the edge's end."""
    for near, far in ((i, i + 1), (i + 1, i)):
        edges = near + (near - far) * np.arange(3)
        if 0 <= edges[-1] < len(x) and np.isfinite(y[edges]).all():
            roots = np.roots(np.polyfit((x[edges] - x[near]) / (x[far] - x[near]), y[edges], 2))
            share = roots.real[(roots.imag == 0) & (roots.real >= 0)].min(initial=1)
            yield x[near] + share * (x[far] - x[near])


def _last_sure(x: np.ndarray, y: np.ndarray, slack: np.ndarray, i: int, outward: int) -> float:
    """Going outward from the zero, find where the rate's sign first becomes certain."""
    with np.errstate(invalid="ignore"):
        certainty = (y if y[i] > 0 else -y) - slack
    while not certainty[i] >= 0:
        if not 0 <= i + outward < len(x):
            return float(x[i])
        i += outward
    return (
        _root(x, certainty, i, i - outward) if np.isfinite(certainty[i - outward]) else float(x[i])
    )


def boundary_table(study: Study, lines: list[Line]) -> pd.DataFrame:
    rows = []
    for line in lines:
        axis = study.axes[line.axis]
        x = np.log(line.coordinates[:, line.axis]) if axis.log else line.coordinates[:, line.axis]
        for i in line.crossed():
            found = np.clip(locate(x, line.rate, line.slack, i), x[0], x[-1])
            place = line.coordinates[i].copy()
            place[line.axis], low, high = np.exp(found) if axis.log else found
            rows.append([study.model.states[line.species], axis.name, *place, low, high])
    names = [axis.name for axis in study.axes]
    return pd.DataFrame(rows, columns=["species", "axis", *names, "low", "high"])


def invasion_rates(study: Study, points: np.ndarray, records: Records, fates: bool) -> Summary:
    """The invasion rates at some points, as the summary would have them.

    If `fates` is false, no round is run merely to decide a fate.
    """
    steps = Steps.of(study, points, records)
    found = steps.joined(records(steps.split(invasion_request(study, points))))
    arrays = invasion_arrays(study, found, study.paths)
    runs = summarize_invasion(study, {name: values for name, (_, values) in arrays.items()})
    return best_rates(runs, settled_findings(study, points, records, fates)[:, -1])


def bisect(study: Study, lines: list[Line], records: Records) -> None:
    """Add a point in the middle of every crossed edge."""
    edges = [(line, i) for line in lines for i in line.crossed()[::-1]]
    for first in range(0, len(edges), most := points_at_once(study)):
        part = edges[first : first + most]
        middles = np.array([line.coordinates[i] for line, i in part])
        for middle, (line, i) in zip(middles, part, strict=True):
            ends = line.coordinates[i : i + 2, line.axis]
            middle[line.axis] = snap(
                np.sqrt(ends.prod()) if study.axes[line.axis].log else ends.mean()
            )
        rate, slack = rates_and_slack(
            invasion_rates(study, study.grid.rows(middles), records, False)
        )
        for n, (line, i) in enumerate(part):
            if np.isfinite(rate[n, line.species]):
                line.coordinates = np.insert(line.coordinates, i + 1, middles[n], axis=0)
                line.rate = np.insert(line.rate, i + 1, rate[n, line.species])
                line.slack = np.insert(line.slack, i + 1, slack[n, line.species])


def find_boundaries(study: Study, summary: Summary, records: Records) -> pd.DataFrame:
    lines = list(crossed_lines(study, summary)) if study.invasion_paths else []
    for _ in range(study.refine):
        bisect(study, lines, records)
    return boundary_table(study, lines)


def locate_boundaries(work: Work) -> None:
    table = find_boundaries(work.study, work.summary(), work.executor.records)
    work.outputs.write_table("boundaries.csv", [table])
