"""Find the one root in a range, at many settings. It is NaN where there is none, or several."""

import numpy as np
from scipy.optimize.elementwise import find_root

from ecoepi.expressions.calculus.magnitudes import Function, Magnitude, Spans
from ecoepi.expressions.tree import Node
from ecoepi.tolerances import NEARLY_EQUAL

GRID = 257  # places at which the sign is looked at
ROWS_AT_ONCE = 1000
# A root counts only if the function falls to this share of its size nearby, given as a logarithm.
# At a pole or a jump the function changes sign but stays large.
VANISHED = np.log(1e-5)
# Roots between two samples bend ln |f|: at evenly spaced samples its second difference is ln 3 or
# more. Such a dip is sampled anew, ever more finely, for as long as it stays one.
DIP, ZOOM_SAMPLES, ZOOMS = 0.7, 18, 9


def solve(f: Function, body: Node, a: np.ndarray, b: np.ndarray) -> Magnitude:
    """The root of `body` between a and b, for each row.

    An end counts only if there is no root between the ends, so the trivial root 0 of an equation
    for a final size or an equilibrium does no harm.
    """
    low, high = np.minimum(a, b), np.maximum(a, b)
    rows = np.arange(len(a))
    parts = (rows[i : i + ROWS_AT_ONCE] for i in range(0, len(a), ROWS_AT_ONCE))
    return Magnitude(
        np.concatenate([_roots(f, body, part, low[part], high[part]) for part in parts])
    )


def _samples(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The values at which to look at the sign, over (row, sample), rising from `low` to `high`."""
    flipped, endless = np.isinf(low), np.isinf(low) & np.isinf(high)
    start = np.where(endless, 0.0, np.where(flipped, high, low))
    spans = Spans.of(start, np.where(flipped, low, high))
    places = spans.grid(GRID)
    inner = spans.values(places, np.arange(len(low))[:, None])[0]
    inner = np.where(endless[:, None], np.sinh(places), inner)
    return np.sort(np.column_stack([low, inner, high]), axis=1)


def _roots(
    f: Function, body: Node, rows: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    u = _samples(low, high)
    found = f(body, u, rows[:, None])
    signs, logs = (np.where(np.isinf(u), np.nan, v) for v in (np.sign(found.factor), found.log()))
    at_ends = (logs[:, [0, -1]] == -np.inf) | (
        (logs[:, [0, -1]] < logs[:, [1, -2]] + VANISHED) & (u[:, [0, -1]] != 0)
    )
    doubtful_ends = at_ends | np.isnan(logs[:, [0, -1]])
    signs[:, [0, -1]] *= ~at_ends

    known = np.abs(signs) == 1
    before = np.maximum.accumulate(np.where(known, np.arange(u.shape[1]), 0), axis=1)[:, :-1]
    row, column = np.nonzero(signs[:, 1:] * np.take_along_axis(signs, before, axis=1) < 0)
    sides = before[row, column], column + 1
    size = np.maximum(*(np.where(logs[row, i] < np.inf, logs[row, i], -np.inf) for i in sides))

    def value(x: np.ndarray, rows_here: np.ndarray, unit: np.ndarray) -> np.ndarray:
        return f(body, x, rows_here.astype(int)).over(unit).clip(-1e100, 1e100)

    root = np.zeros(0)
    if len(row):
        solved = find_root(value, [u[row, i] for i in sides], args=(rows[row], size))
        real = solved.success & (np.log(np.abs(solved.f_x)) < VANISHED)
        row, root = row[real], solved.x[real]
    ends = np.column_stack([low, high])
    # This near an end that is a root, a change of sign may be rounding error.
    reach = NEARLY_EQUAL * np.where(np.isfinite(high - low), high - low, 1.0)[row, None]
    noise = ((np.abs(root[:, None] - ends[row]) < reach) & doubtful_ends[row]).any(axis=1)
    kept = ~noise | (np.bincount(row, minlength=len(u))[row] == 1)
    count = np.bincount(row[kept], minlength=len(u))
    inside = np.bincount(row[kept], root[kept], len(u))
    at_an_end = (count == 0) & ((at_ends.sum(axis=1) == 1) | (at_ends[:, 0] & (low == high)))
    root = np.select([count == 1, at_an_end], [inside, np.where(at_ends[:, 0], low, high)], np.nan)
    root[_have_another_root(f, body, rows, u, logs, root)] = np.nan
    return root


def _have_another_root(
    f: Function, body: Node, rows: np.ndarray, u: np.ndarray, logs: np.ndarray, root: np.ndarray
) -> np.ndarray:
    """The rows with a root that no change of sign shows: one of a close pair, or a double one.

    `logs` has ln |f| at the samples `u`. The known `root` is divided out, so as to hide no other.
    """

    def dips(logs: np.ndarray) -> np.ndarray:
        bend = np.diff(logs, 2)
        return np.where(np.isfinite(bend), bend, 0.0)

    logs = logs - np.log(np.abs(u - root[:, None]))
    row, at = np.nonzero(dips(logs) > DIP)
    low, high = u[row, at], u[row, at + 2]
    level = np.maximum(logs[row, at], logs[row, at + 2])
    for _ in range(ZOOMS):
        if not len(row):
            return row
        u = np.linspace(low, high, ZOOM_SAMPLES, axis=1)
        logs = f(body, u, rows[row, None]).log() - np.log(np.abs(u - root[row, None]))
        kept = np.flatnonzero(dips(logs).max(axis=1) > DIP)
        at = dips(logs[kept]).argmax(axis=1)
        low, high, least = u[kept, at], u[kept, at + 2], logs[kept, at + 1]
        row, level = row[kept], level[kept]
    return row[(least < level + VANISHED) & (np.abs(low - root[row]) > 1e3 * (high - low))]
