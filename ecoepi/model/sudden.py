"""Find where the equations change too quickly in time for the step, before any path is run.

A *window* is a stretch of time in which steps must be cut into shorter *pieces*. A *shape* is a
function of time alone, and `timeline.py` explains its *landmarks*.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ecoepi.model.dynamics import Dynamics
from ecoepi.model.expression import DISCONTINUOUS, Node, names
from ecoepi.model.timeline import (
    FINEST_GRID,
    HALVES,
    LARGEST_POWER,
    SUDDEN,
    is_discontinuous,
    landmarks_of,
    on_steps,
    slabs,
    spacing_for,
    timed_parts,
    with_numbers,
)

# At least this many steps are looked at. A change is judged against the function's largest value,
# so in a run of one step any function would look sudden.
LEAST_STEPS = 64
# A change narrower than this share of a step is a switch, which `switch_times.py` finds.
INSTANT = 2.0**-20
NONE = np.zeros((0, 3))


@dataclass(frozen=True)
class Windows:
    """The windows of some points.

    A row of `table` has the start and end of a window, and the longest piece of a step that may
    touch it. All are counted in steps. The rows of point i are `table[first[i]:last[i]]`.
    """

    table: np.ndarray
    first: np.ndarray
    last: np.ndarray
    # For each point, the longest piece that a fast oscillation allows at any time, or infinity.
    longest: np.ndarray

    @property
    def at_points(self) -> np.ndarray:
        return (self.first < self.last) | np.isfinite(self.longest)


def sudden_windows(dynamics: Dynamics, points: np.ndarray, dt: float, steps: int) -> Windows:
    shapes = _shapes(dynamics) if steps else []
    if not shapes:
        rows = np.zeros(len(points), int)
        return Windows(NONE, rows, rows, np.full(len(points), math.inf))
    settings, back = with_numbers(dynamics, points, shapes)
    tables, longest, horizon = [], [], max(steps, LEAST_STEPS)
    for filled in settings:
        found = [_windows(shape, dt, horizon) for shape in filled]
        table = np.vstack([rows for rows, _ in found])
        table = table[table[:, 0] < steps]
        tables.append(table[np.argsort(table[:, 0], kind="stable")])
        longest.append(min(piece for _, piece in found))
    ends = np.cumsum([0, *map(len, tables)])
    return Windows(np.vstack(tables), ends[back], ends[back + 1], np.array(longest)[back])


def _is_linear(node: Node) -> bool:
    """Whether the outermost operation is linear in those of its arguments that depend on time.

    step, sign, floor and mod count as linear, since they are so between their switches.
    """
    timed = ["t" in names(arg) for arg in node.args]
    by_a_constant = timed == [True, False] or (node.op == "*" and timed == [False, True])
    plain = node.op in ("name", "+", "-", "neg", *DISCONTINUOUS)
    return plain or (node.op in ("*", "/") and by_a_constant)


@functools.lru_cache(64)
def _shapes(dynamics: Dynamics) -> list[Node]:
    """The outermost nonlinear functions of time alone."""

    def within(node: Node) -> Iterator[Node]:
        if "t" not in (used := names(node)) or node.op in ("step", "sign", "floor"):
            return
        if _is_linear(node) or any(name[0] in "xm" for name in used):
            for arg in node.args:
                yield from within(arg)
        else:
            yield node

    nodes = (node for own in dynamics.cases for node in (*own.coefficients, *own.rates))
    return list(dict.fromkeys(shape for node in nodes for shape in within(node)))


@functools.lru_cache(4096)
def _windows(shape: Node, dt: float, steps: int) -> tuple[np.ndarray, float]:
    """One shape's rows for `Windows.table`, and its value for `Windows.longest`."""
    curved, jumps = [p for p in timed_parts(shape) if not _is_linear(p)], is_discontinuous(shape)
    with np.errstate(all="ignore"):
        # The angle of a plain sinusoid turns equally in every step.
        plain = curved == [shape] and shape.op in ("sin", "cos")
        spacing = spacing_for(shape, dt, 1 if plain and not jumps else steps)
        longest = 2 * spacing if spacing < 1 else math.inf
        if plain or spacing < FINEST_GRID:
            return NONE, longest
        dt, steps = dt * spacing, round(steps / spacing)
        landmarks, rows = landmarks_of(shape, dt, steps), [NONE]
        for part in curved:
            rows += _sudden_changes(on_steps(part, dt), landmarks, steps, is_discontinuous(part))
        return np.unique(np.vstack(rows), axis=0) * spacing, longest


def _sudden_changes(
    function: Callable[[np.ndarray], np.ndarray], landmarks: np.ndarray, steps: int, jumps: bool
) -> list[np.ndarray]:
    """Windows over the steps in which the function changes suddenly, and around its landmarks."""
    peaks = function(landmarks)
    largest = np.abs(peaks[np.isfinite(peaks)]).max(initial=0.0)
    starts, changes = [], []
    for grid in slabs(steps):
        values = function(grid)
        largest = np.abs(values[np.isfinite(values)]).max(initial=largest)
        change = np.abs(np.diff(values))
        if jumps:  # a switch shows in one step alone
            beside = np.pad(change, 1)
            change = np.minimum(change, np.maximum(beside[:-2], beside[2:]) / SUDDEN)
        starts.append(grid[:-1][large := change > SUDDEN * largest])
        changes.append(change[large])
    if largest >= math.exp(LARGEST_POWER):
        return []  # a capped exponential is part of some switch, and only the whole matters
    start = np.concatenate(starts)[np.concatenate(changes) > SUDDEN * largest]
    reach = np.zeros((len(landmarks), len(HALVES)))
    for side in (-1, 1):
        beside = function(np.clip(landmarks[:, None] + side * HALVES, 0, steps))
        reach = np.fmax(reach, np.abs(beside - peaks[:, None]))
    # The shortest distance at which the function differs much from its value at the landmark.
    width = np.where(reach > SUDDEN * largest, HALVES, math.inf).min(axis=1)
    narrow = np.isfinite(width) & np.isfinite(peaks) & (width > INSTANT * jumps)
    around, width = landmarks[narrow], width[narrow]
    return [
        np.column_stack([start, start + 1, np.ones(len(start))]),
        np.column_stack([around - width, around + width, np.maximum(width / 4, HALVES[-1])]),
    ]
