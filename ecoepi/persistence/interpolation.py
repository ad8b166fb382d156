"""Place the zero of a rate between two points of a line, with an interval for it."""

from collections.abc import Iterator

import numpy as np

from ecoepi.tolerances import ROUNDING

JUMP = 4  # a slope that changes by this factor from one edge to the next is no smooth curve's
REACH = 3  # `locate` looks at this many points on each side, and at those of uncertain sign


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
    low = max(low - (chord - first), min(first, x[i]))
    high = min(high + (last - chord), max(last, x[i + 1]))
    return best, min(low, best), max(high, best)


def _of_parabolas(x: np.ndarray, y: np.ndarray, i: int) -> Iterator[float]:
    """Where the parabola through three points on each side reaches 0, or else the edge's end."""
    for near, far in ((i, i + 1), (i + 1, i)):
        edges = near + (near - far) * np.arange(3)
        if 0 <= edges[-1] < len(x) and np.isfinite(y[edges]).all():
            roots = np.roots(np.polyfit((x[edges] - x[near]) / (x[far] - x[near]), y[edges], 2))
            share = roots.real[(roots.imag == 0) & (roots.real > -ROUNDING)].min(initial=1)
            yield x[near] + share * (x[far] - x[near])


def _last_sure(x: np.ndarray, y: np.ndarray, slack: np.ndarray, i: int, outward: int) -> float:
    """Going outward from the zero, find where the rate's sign first becomes certain."""
    with np.errstate(invalid="ignore"):
        certainty = (y if y[i] > 0 else -y) - slack
    while not certainty[i] >= 0:
        if not 0 <= i + outward < len(x):
            return float(x[i])
        i += outward
    is_known = np.isfinite(certainty[i - outward])
    return _root(x, certainty, i, i - outward) if is_known else float(x[i])
