"""Find where the equations change too quickly in time for the step, before any path is run.

A narrow pulse can lie wholly between two steps. But it is built from something slower, such as
t - 5 or cos(t), which has a zero or an extremum there. So each function of time is looked at on
the steps, and at those *landmarks* of all its parts.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ecoepi.model.dynamics import Dynamics
from ecoepi.model.expression import FUNCTIONS, OPERATORS, Node, names, number, substitute, walk

SUDDEN = 0.25  # a change in one step, as a share of the function's largest value, or in radians
SLAB = 2**15  # steps that are looked at together
LEAST_STEPS = 64  # that are looked at, since in one step every function changes by all it does
FINEST_GRID = 2.0**-8  # of a step. No path could follow an oscillation that needs a finer one.
LARGEST_POWER = 700.0  # of e
HALVES = 2.0 ** -np.arange(40)
NONE = np.zeros((0, 3))


@dataclass(frozen=True)
class Windows:
    """A row of `table` is the start and end of a window, and the longest piece of a step that may
    touch it. All are counted in steps. Each point has the rows from its `first` to its `last`."""

    table: np.ndarray
    first: np.ndarray
    last: np.ndarray
    longest: np.ndarray  # at all times, because of a fast oscillation; infinite without one

    @property
    def at_points(self) -> np.ndarray:
        return (self.first < self.last) | np.isfinite(self.longest)


def sudden_windows(dynamics: Dynamics, points: np.ndarray, dt: float, steps: int) -> Windows:
    shapes = _shapes(dynamics) if steps else ()
    if not shapes:
        rows = np.zeros(len(points), int)
        return Windows(NONE, rows, rows, np.full(len(points), math.inf))
    used = [name for name in names(*shapes) if name != "t"]
    columns = [dynamics.states + int(name[1:]) for name in used]
    distinct, back = np.unique(points[:, columns], axis=0, return_inverse=True)
    tables, longest, horizon = [], [], max(steps, LEAST_STEPS)
    for row in distinct:
        numbers = dict(zip(used, map(number, row), strict=True))
        found = [_windows(substitute(shape, numbers), dt, horizon) for shape in shapes]
        table = np.vstack([table for table, _ in found])
        table = table[table[:, 0] < steps]
        tables.append(table[np.argsort(table[:, 0], kind="stable")])
        longest.append(min(piece for _, piece in found))
    ends, back = np.cumsum([0, *map(len, tables)]), back.ravel()
    return Windows(np.vstack(tables), ends[back], ends[back + 1], np.array(longest)[back])


def _is_linear(node: Node) -> bool:
    """Whether the last operation is, in its arguments that hold the time."""
    timed = ["t" in names(arg) for arg in node.args]
    by_a_constant = timed == [True, False] or (node.op == "*" and timed == [False, True])
    return node.op in ("name", "+", "-", "neg") or (node.op in ("*", "/") and by_a_constant)


@functools.lru_cache(64)
def _shapes(dynamics: Dynamics) -> tuple[Node, ...]:
    """The outermost functions of time alone that are not linear."""

    def within(node: Node) -> Iterator[Node]:
        if "t" not in (used := names(node)):
            return
        if _is_linear(node) or any(name[0] == "x" for name in used):
            for arg in node.args:
                yield from within(arg)
        else:
            yield node

    return tuple(dict.fromkeys(shape for node in dynamics.coefficients for shape in within(node)))


def _at(node: Node, t: np.ndarray) -> np.ndarray:
    """Exponentials are kept finite, so that exp(u)/(1 + exp(u)) is."""
    if not node.args:
        return t if node.name else np.array(node.number)
    args = [_at(arg, t) for arg in node.args]
    if node.op == "exp":
        return np.exp(np.clip(args[0], -LARGEST_POWER, LARGEST_POWER))
    function = OPERATORS.get(node.op) or FUNCTIONS[node.op]
    return function(args[0]) if len(args) == 1 else functools.reduce(function, args)


def _slabs(steps: int) -> Iterator[np.ndarray]:
    for first in range(0, steps, SLAB):
        yield np.arange(first, min(first + SLAB, steps) + 1, dtype=float)


@functools.lru_cache(4096)
def _windows(shape: Node, dt: float, steps: int) -> tuple[np.ndarray, float]:
    """The rows of one shape's windows, and its longest piece at all times."""
    parts = [part for part in dict.fromkeys(walk(shape)) if "t" in names(part)]
    curved = [part for part in parts if not _is_linear(part)]
    with np.errstate(all="ignore"):
        # The angle of a plain sinusoid turns equally in every step.
        plain = curved == [shape] and shape.op in ("sin", "cos")
        angles = [part.args[0] for part in parts if part.op in ("sin", "cos")]
        turn = 0.0
        for grid in _slabs(1 if plain else steps) if angles else ():
            for angle in angles:
                turns = np.abs(np.diff(_at(angle, grid * dt)))
                turn = turns[np.isfinite(turns)].max(initial=turn)
        spacing = 2.0 ** -math.ceil(math.log2(turn / SUDDEN)) if turn > SUDDEN else 1.0
        longest = 2 * spacing if spacing < 1 else math.inf
        if plain or spacing < FINEST_GRID:
            return NONE, longest
        return _scan(parts, curved, dt * spacing, round(steps / spacing)) * spacing, longest


def _scan(parts: list[Node], curved: list[Node], dt: float, steps: int) -> np.ndarray:
    def on_steps(part: Node) -> Callable[[np.ndarray], np.ndarray]:
        return lambda step: _at(part, step * dt)

    slow = [part for part in parts if part.op not in ("name", "neg", "exp", "sqrt")]
    for part in (part for part in parts if part.op in ("min", "max")):
        slow += [Node("-", (a, b)) for i, a in enumerate(part.args) for b in part.args[:i]]
    found = [_landmarks(on_steps(part), steps) for part in slow]
    landmarks = np.unique(np.concatenate([[], *found]))
    rows = [NONE]
    for part in curved:
        rows += _sudden_changes(on_steps(part), landmarks, steps)
    return np.unique(np.vstack(rows), axis=0)


def _landmarks(function: Callable[[np.ndarray], np.ndarray], steps: int) -> np.ndarray:
    """Where the function's absolute value is least or greatest, which includes its zeros."""
    places, signs = [], []
    for grid in _slabs(steps):
        size = np.abs(function(np.concatenate([[grid[0] - 1], grid, [grid[-1] + 1]])))
        rise = np.diff(size)
        rise = np.sign(np.where(np.abs(rise) > 1e-12 * size[1:], rise, 0.0))
        turning = np.flatnonzero(rise[:-1] != rise[1:])
        places.append(grid[turning])
        signs.append(np.sign(rise[turning + 1] - rise[turning]))
    place, sign, width = np.concatenate(places), np.concatenate(signs), 1.0
    while len(place) and width > HALVES[-1]:
        tried = np.clip(place[:, None] + width * np.linspace(-1, 1, 17), 0, steps)
        best = np.nan_to_num(np.abs(function(tried)) * sign[:, None], nan=math.inf).argmin(axis=1)
        place, width = tried[np.arange(len(place)), best], width / 8
    return place


def _sudden_changes(
    function: Callable[[np.ndarray], np.ndarray], landmarks: np.ndarray, steps: int
) -> list[np.ndarray]:
    """Windows over the steps in which the function changes suddenly, and around its landmarks."""
    peaks = function(landmarks)
    largest = np.abs(peaks[np.isfinite(peaks)]).max(initial=0.0)
    starts, changes = [], []
    for grid in _slabs(steps):
        values = function(grid)
        largest = np.abs(values[np.isfinite(values)]).max(initial=largest)
        change = np.abs(np.diff(values))
        starts.append(grid[:-1][large := change > SUDDEN * largest])
        changes.append(change[large])
    if largest >= math.exp(LARGEST_POWER):
        return []  # it is a part of some switch, and only the whole matters
    start = np.concatenate(starts)[np.concatenate(changes) > SUDDEN * largest]
    reach = np.zeros((len(landmarks), len(HALVES)))
    for side in (-1, 1):
        beside = function(np.clip(landmarks[:, None] + side * HALVES, 0, steps))
        reach = np.fmax(reach, np.abs(beside - peaks[:, None]))
    # The shortest distance at which the function differs much from its value at the landmark.
    width = np.where(reach > SUDDEN * largest, HALVES, math.inf).min(axis=1)
    narrow = np.isfinite(width) & np.isfinite(peaks)
    around, width = landmarks[narrow], width[narrow]
    return [
        np.column_stack([start, start + 1, np.ones(len(start))]),
        np.column_stack([around - width, around + width, np.maximum(width / 4, HALVES[-1])]),
    ]
