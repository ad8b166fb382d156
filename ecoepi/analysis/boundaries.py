"""Where invasion rates change sign along the grid's lines."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecoepi.analysis.estimates import Summary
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
            own, allowed = rate[lines, species], slack[lines, species]
            crossed = (own > allowed).any(axis=-1) & (own < -allowed).any(axis=-1)
            for index in lines[crossed & _changes_sign(own).any(axis=-1)]:
                coordinates = grid.coordinates(index)
                yield Line(species, a, coordinates, rate[index, species], slack[index, species])


def _root(x: np.ndarray, y: np.ndarray, i: int, j: int) -> float:
    """Return the zero of the straight line through points i and j."""
    with np.errstate(all="ignore"):
        return float(x[i] - y[i] * (x[j] - x[i]) / (y[j] - y[i]))


def locate(x: np.ndarray, y: np.ndarray, slack: np.ndarray, i: int) -> tuple[float, float, float]:
    """Return the zero between points i and i + 1, and an interval for it.

    A curve that bends one way has its zero between the chord's and that of the line through
    the two points on either side. If those lines point outside the edge, and the curve is not seen
    to bend steadily, then the rate jumps or has a kink, and all that is known is the edge.
    """
    chord = _root(x, y, i, i + 1)
    sides = [(j, j + 1) for j in (i - 1, i + 1) if 0 <= j < len(x) - 1]
    sides = [side for side in sides if np.isfinite(y[list(side)]).all()]
    roots = [_root(x, y, *side) for side in sides]
    slopes = np.abs(np.diff(y) / np.diff(x))
    best, low, high = chord, x[i], x[i + 1]
    margin = 0.25 * (high - low)
    if sides and all(slopes[i] > JUMP * slopes[j] for j, _ in sides):
        best = (low + high) / 2
    elif _bends_steadily(x, y, i) or (
        roots and all(low - margin <= root <= high + margin for root in roots)
    ):
        low, high = max(low, min(chord, *roots)), min(high, max(chord, *roots))
        near = sorted({j for side in sides for j in side} | {i, i + 1})
        curve = np.polynomial.Polynomial.fit(x[near], y[near], len(near) - 1)
        best = float(
            np.clip(chord - curve(chord) * (x[i + 1] - x[i]) / (y[i + 1] - y[i]), low, high)
        )
    return (
        best,
        min(low - (chord - _last_sure(x, y, slack, i, -1)), best),
        max(high + (_last_sure(x, y, slack, i + 1, 1) - chord), best),
    )


@np.errstate(all="ignore")
def _bends_steadily(x: np.ndarray, y: np.ndarray, i: int) -> bool:
    """Whether the slope keeps growing, or keeps shrinking, over the edge and its two neighbours.

    A smooth rate does that on a coarse log axis, though the neighbours' lines miss the edge.
    """
    if not 1 <= i < len(x) - 2:
        return False
    slopes = np.diff(y[i - 1 : i + 3]) / np.diff(x[i - 1 : i + 3])
    change = np.log(slopes[1:] / slopes[:-1])
    return bool(change.prod() > 0 and (np.abs(change) < np.log(JUMP)).all())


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
    return pd.DataFrame(rows, columns=["species", "axis", *study.grid.names, "low", "high"])
