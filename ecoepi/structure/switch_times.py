"""Find the times at which step, sign, floor or mod of the time changes, before any path is run.

Such a function of time alone is called a *switch*.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ecoepi.errors import InputError
from ecoepi.expressions.functions import DISCONTINUOUS
from ecoepi.expressions.tree import Node, names, walk
from ecoepi.model.dynamics import Dynamics
from ecoepi.structure.fast_forcing import (
    FINEST_GRID,
    landmarks_of,
    on_steps,
    slabs,
    spacing_for,
    timed_parts,
    with_numbers,
)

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
    parts = (part for case in dynamics.cases for node in case.coefficients for part in walk(node))
    return tuple(dict.fromkeys(filter(is_a_switch, parts)))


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
                f"a step, sign, floor or mod of the time changes over {MOST_IN_A_STEP} times "
                "within one step. Use a smaller dt."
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
