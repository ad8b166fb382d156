"""Look at functions of time alone before any path is run: where they switch, as step, sign, floor
and mod of the time do, and where they change too fast for the step.

A narrow pulse can lie wholly between two steps. But it is built from something slower, such as
t - 5 or cos(t), which has a zero or an extremum there. So each function of time is looked at on
the steps, and at those *landmarks* of all its parts.

A *shape* is an expression of time and parameters alone, and a *switch* is one that jumps. A
*window* is a stretch of time in which steps must be cut into shorter *pieces*.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ecoepi.errors import InputError
from ecoepi.expressions.functions import DISCONTINUOUS, OPERATIONS
from ecoepi.expressions.series import Series
from ecoepi.expressions.tree import Node, names, number, substitute, walk
from ecoepi.model.dynamics import Dynamics
from ecoepi.tolerances import ROUNDING

# A change in one step is sudden if it exceeds this share of the function's largest value, or, for
# an angle, this many radians.
FAST_CHANGE = 0.25
SLAB = 2**15  # steps that are looked at together
# The finest spacing that is looked at, in steps. No path could follow an oscillation that needs a
# finer one.
FINEST_GRID = 2.0**-8
LARGEST_POWER = 700.0  # the argument of exp is clipped to this size
HALVES = 2.0 ** -np.arange(40)


def with_numbers(
    dynamics: Dynamics, points: np.ndarray, shapes: Sequence[Node]
) -> tuple[list[list[Node]], np.ndarray]:
    """The shapes with numbers in place of their parameters.

    Returns a list of shapes for each distinct setting of those parameters, and the index of each
    point's setting.
    """
    used = [name for name in names(*shapes) if name != "t"]
    columns = [dynamics.states + int(name[1:]) for name in used]
    distinct, back = np.unique(points[:, columns], axis=0, return_inverse=True)
    settings = (dict(zip(used, map(number, row), strict=True)) for row in distinct)
    return [[substitute(shape, setting) for shape in shapes] for setting in settings], back.ravel()


def timed_parts(shape: Node) -> list[Node]:
    return [part for part in dict.fromkeys(walk(shape)) if "t" in names(part)]


def is_discontinuous(shape: Node) -> bool:
    return any(part.op in DISCONTINUOUS for part in timed_parts(shape))


def at_times(node: Node, t: np.ndarray) -> np.ndarray:
    """Evaluate a function of t alone. exp is kept finite, so that exp(u)/(1 + exp(u)) is too."""
    if not node.args:
        return t if node.name else np.array(node.number)
    args = [at_times(arg, t) for arg in node.args]
    if node.op == "exp":
        return np.exp(np.clip(args[0], -LARGEST_POWER, LARGEST_POWER))
    return OPERATIONS[node.op](*args)


def slabs(steps: int) -> Iterator[np.ndarray]:
    """The step numbers from 0 to `steps`, in batches that each start where the last one ended."""
    for first in range(0, steps, SLAB):
        yield np.arange(first, min(first + SLAB, steps) + 1, dtype=float)


def spacing_for(shape: Node, dt: float, steps: int) -> float:
    """The share of a step at which a function must be looked at, to follow its oscillations."""
    turn, jumps = 0.0, is_discontinuous(shape)
    angles = [part.args[0] for part in timed_parts(shape) if part.op in ("sin", "cos")]
    for grid in slabs(steps) if angles else ():
        for angle in angles:
            turns = np.abs(np.diff(at_times(angle, grid * dt)))
            if jumps:  # a jump in the angle is not an oscillation
                turns = np.minimum(turns[1:], turns[:-1])
            turn = turns[np.isfinite(turns)].max(initial=turn)
    return 2.0 ** -math.ceil(math.log2(turn / FAST_CHANGE)) if turn > FAST_CHANGE else 1.0


def on_steps(part: Node, dt: float) -> Callable[[np.ndarray], np.ndarray]:
    return lambda step: at_times(part, step * dt)


def landmarks_of(shape: Node, dt: float, steps: int) -> np.ndarray:
    """The landmarks of all the parts of a shape, in order, counted in steps."""
    parts = timed_parts(shape)
    slow = [p for p in parts if p.op not in ("name", "neg", "exp", "sqrt", *DISCONTINUOUS)]
    for part in (part for part in parts if part.op in ("min", "max")):
        slow += [Node("-", (a, b)) for i, a in enumerate(part.args) for b in part.args[:i]]
    return np.unique(np.concatenate([[], *(_landmarks(on_steps(p, dt), steps) for p in slow)]))


def _landmarks(function: Callable[[np.ndarray], np.ndarray], steps: int) -> np.ndarray:
    """Where the function's absolute value is least or greatest, which includes its zeros."""
    places, signs = [], []
    for grid in slabs(steps):
        size = np.abs(function(np.concatenate([[grid[0] - 1], grid, [grid[-1] + 1]])))
        rise = np.diff(size)
        rise = np.sign(np.where(np.abs(rise) > ROUNDING * size[1:], rise, 0.0))
        turning = np.flatnonzero(rise[:-1] != rise[1:])
        places.append(grid[turning])
        signs.append(np.sign(rise[turning + 1] - rise[turning]))
    place, sign, width = np.concatenate(places), np.concatenate(signs), 1.0
    while len(place) and width > HALVES[-1]:
        tried = np.clip(place[:, None] + width * np.linspace(-1, 1, 17), 0, steps)
        best = np.nan_to_num(np.abs(function(tried)) * sign[:, None], nan=math.inf).argmin(axis=1)
        place, width = tried[np.arange(len(place)), best], width / 8
    return place


# At least this many steps are looked at. A change is judged against the function's largest value,
# so in a run of one step any function would look sudden.
LEAST_STEPS = 64
# A change narrower than this share of a step is a switch, which `forcing.py` finds.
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


def fast_forcing_windows(dynamics: Dynamics, points: np.ndarray, dt: float, steps: int) -> Windows:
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

    step, sign, floor, mod and series count as linear, since they are so between their switches.
    """
    timed = ["t" in names(arg) for arg in node.args]
    by_a_constant = timed == [True, False] or (node.op == "*" and timed == [False, True])
    plain = node.op in ("name", "+", "-", "neg", *DISCONTINUOUS) or isinstance(node.op, Series)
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

    nodes = (node for case in dynamics.cases for node in (*case.coefficients, *case.rates))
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
            rows += _fast_changes(on_steps(part, dt), landmarks, steps, is_discontinuous(part))
        return np.unique(np.vstack(rows), axis=0) * spacing, longest


def _fast_changes(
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
            change = np.minimum(change, np.maximum(beside[:-2], beside[2:]) / FAST_CHANGE)
        starts.append(grid[:-1][large := change > FAST_CHANGE * largest])
        changes.append(change[large])
    if largest >= math.exp(LARGEST_POWER):
        return []  # a capped exponential is part of some switch, and only the whole matters
    start = np.concatenate(starts)[np.concatenate(changes) > FAST_CHANGE * largest]
    reach = np.zeros((len(landmarks), len(HALVES)))
    for side in (-1, 1):
        beside = function(np.clip(landmarks[:, None] + side * HALVES, 0, steps))
        reach = np.fmax(reach, np.abs(beside - peaks[:, None]))
    # The shortest distance at which the function differs much from its value at the landmark.
    width = np.where(reach > FAST_CHANGE * largest, HALVES, math.inf).min(axis=1)
    narrow = np.isfinite(width) & np.isfinite(peaks) & (width > INSTANT * jumps)
    around, width = landmarks[narrow], width[narrow]
    return [
        np.column_stack([start, start + 1, np.ones(len(start))]),
        np.column_stack([around - width, around + width, np.maximum(width / 4, HALVES[-1])]),
    ]


ON_A_STEP = 1e-9  # a switch within this share of a step from a step's end falls on that end
MOST_IN_A_STEP = 64
BISECTIONS = 48
COARSE_STEPS = 1024  # the steps in a run, where only the first switches are wanted


@dataclass(frozen=True)
class SwitchTimes:
    """The times of the switches that fall strictly within a step, counted in steps.

    The times of point i start at `table[first[i]]`, rise, and end with infinity.
    """

    table: np.ndarray
    first: np.ndarray


def is_a_switch(node: Node) -> bool:
    """Whether the node is a step, sign, floor or mod that depends on time, but no state or mark."""
    used = names(node) if node.op in DISCONTINUOUS else []
    return "t" in used and not any(name[0] in "xm" for name in used)


@functools.lru_cache(64)
def switches_of(dynamics: Dynamics) -> tuple[Node, ...]:
    """The knots of a series count too, so that no step leaps over a value of the data."""
    parts = [part for case in dynamics.cases for node in case.coefficients for part in walk(node)]
    pieces = [
        Node(part.op.piece_number, part.args) for part in parts if isinstance(part.op, Series)
    ]
    knots = (Node("floor", (piece,)) for piece in pieces)
    return tuple(dict.fromkeys([*filter(is_a_switch, parts), *knots]))


def has_events(dynamics: Dynamics) -> bool:
    """Whether anything cuts a step: a jump, a change of regime, or a switch in time."""
    return bool(dynamics.jumps or dynamics.chain or switches_of(dynamics))


def switch_times(dynamics: Dynamics, points: np.ndarray, dt: float, steps: int) -> SwitchTimes:
    """The switch times of a run at each point. Raises InputError if one step has too many."""
    if not (steps and switches_of(dynamics)):
        return SwitchTimes(np.array([math.inf]), np.zeros(len(points), int))
    settings, back = with_numbers(dynamics, points, switches_of(dynamics))
    tables = []
    for filled in settings:
        times = np.unique(np.concatenate([_changes(switch, dt, steps) for switch in filled]))
        within = np.abs(times - np.round(times)) > _rounding(times)
        distinct = np.diff(times, prepend=-1.0) > _rounding(times)
        tables.append(np.append(times[within & distinct], math.inf))
    return SwitchTimes(np.concatenate(tables), np.cumsum([0, *map(len, tables)])[back])


def between_switches(
    dynamics: Dynamics, points: np.ndarray, t_end: float, count: int
) -> np.ndarray:
    """Over (point, count): times in the middle of each of the first spells between switches."""
    settings, back = with_numbers(dynamics, points, switches_of(dynamics))
    rows = []
    for filled in settings:
        dt, changes = t_end / COARSE_STEPS, None
        while changes is None:
            try:
                changes = [_changes(switch, dt, COARSE_STEPS) for switch in filled]
            except InputError:
                dt /= MOST_IN_A_STEP
        edges = np.unique(np.concatenate([[0, COARSE_STEPS], *changes]).round(7))
        rows.append(np.resize((edges[1:] + edges[:-1])[:count] / 2 * dt, count))
    return np.array(rows)[back]


def _rounding(times: np.ndarray) -> np.ndarray:
    return ON_A_STEP + 8 * np.spacing(times)


@functools.lru_cache(256)
@np.errstate(all="ignore")
def _changes(switch: Node, dt: float, steps: int) -> np.ndarray:
    """The times at which one switch changes, counted in steps."""
    spacing = max(spacing_for(switch, dt, steps), FINEST_GRID)
    constant = Node("floor", (Node("/", switch.args),)) if switch.op == "mod" else switch
    inner = [part for part in timed_parts(switch)[1:] if part.op in DISCONTINUOUS]
    known = np.concatenate([[], *(_changes(part, dt, steps) for part in inner)])
    landmarks = landmarks_of(switch, dt * spacing, round(steps / spacing)) * spacing
    extra = np.concatenate([landmarks, known - _rounding(known), known + _rounding(known)])

    def level(times: np.ndarray) -> np.ndarray:
        return np.nan_to_num(on_steps(constant, dt)(times))

    found = [np.empty(0)]
    for grid in slabs(round(steps / spacing)):
        grid = grid * spacing
        grid = np.union1d(grid, extra[(extra > grid[0]) & (extra < grid[-1])])
        changes = np.flatnonzero(np.diff(level(grid)))
        found += _between(level, grid[changes], grid[changes + 1])
    return np.concatenate(found)


def _between(
    level: Callable[[np.ndarray], np.ndarray], starts: np.ndarray, ends: np.ndarray
) -> list[np.ndarray]:
    """The times at which `level` changes within some intervals, found by bisection.

    The first array has the first change in each interval, the next any second changes, and so on.
    """
    found: list[np.ndarray] = []
    while len(starts):
        if len(found) == MOST_IN_A_STEP:
            raise InputError(
                f"a series, or a step, sign, floor or mod of the time, changes over "
                f"{MOST_IN_A_STEP} times within one step. Use a smaller dt."
            )
        low, high, before = starts, ends, level(starts)
        for _ in range(BISECTIONS):
            same = level(middle := (low + high) / 2) == before
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        found.append(high)
        high = np.minimum(high + _rounding(high), ends)
        more = level(high) != level(ends)
        starts, ends = high[more], ends[more]
    return found
