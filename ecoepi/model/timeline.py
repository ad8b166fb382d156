"""Look at functions of time alone, over all the steps of a run.

A narrow pulse can lie wholly between two steps. But it is built from something slower, such as
t - 5 or cos(t), which has a zero or an extremum there. So each function of time is looked at on
the steps, and at those *landmarks* of all its parts.

A *shape* is an expression of time and parameters alone.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ecoepi.model.dynamics import Dynamics
from ecoepi.model.expression import (
    DISCONTINUOUS,
    FUNCTIONS,
    OPERATORS,
    Node,
    names,
    number,
    substitute,
    walk,
)

# A change in one step is sudden if it exceeds this share of the function's largest value, or, for
# an angle, this many radians.
SUDDEN = 0.25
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
    return [[substitute(shape, own) for shape in shapes] for own in settings], back.ravel()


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
    function = OPERATORS.get(node.op) or FUNCTIONS[node.op]
    return function(args[0]) if len(args) == 1 else functools.reduce(function, args)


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
    return 2.0 ** -math.ceil(math.log2(turn / SUDDEN)) if turn > SUDDEN else 1.0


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
