"""Communities that replace each other in a circle, as rock, paper and scissors do.

Each of them can be invaded, and yet paths may come ever closer to the circle. Whether they do is
decided by Hofbauer's condition (Hening, Nguyen and Schreiber, arXiv:2004.00535).
"""

from collections.abc import Sequence
from enum import Enum

import numpy as np

from ecoepi.analysis.communities import heir
from ecoepi.analysis.evidence import Reading
from ecoepi.model.faces import as_members

Cycle = tuple[int, ...]  # the slots of its communities


class Pull(Enum):
    REPELS, ATTRACTS, UNKNOWN = range(3)


def cycles_among(readings: Sequence[Reading]) -> list[Cycle]:
    """The strongly connected parts of the invasion graph, with every edge that is possible."""
    slots = [s for s, own in enumerate(readings) if s and own.sound and heir(readings, s) == s]
    if not slots:
        return []
    leads = np.array([[_may_follow(readings[a], readings[b]) for b in slots] for a in slots])
    for _ in range(len(slots).bit_length()):
        leads |= leads @ leads
    parts = {tuple(np.array(slots)[row].tolist()) for row in leads & leads.T}
    return sorted(part for part in parts if len(part) > 1)


def _may_follow(before: Reading, after: Reading) -> bool:
    arriving, leaving = before.absent & ~after.absent, after.absent & ~before.absent
    return bool(arriving) and not arriving & before.declines and not leaving & after.invades


def pull_of(readings: Sequence[Reading], cycle: Cycle, low: np.ndarray, high: np.ndarray) -> Pull:
    """Whether a cycle attracts or repels the paths near it.

    `low` and `high` bound the invasion rates, over (slot, state). A cycle repels if some weighted
    sum of the ln x grows in all of its communities. It attracts if such a sum falls in all of them,
    and no species from outside the cycle can invade.
    """
    if np.bitwise_and.reduce([readings[slot].invades for slot in cycle]):
        return Pull.REPELS
    absent = as_members(np.array([readings[slot].absent for slot in cycle]), low.shape[1])
    low, high = (np.where(absent, rates[list(cycle)], 0.0) for rates in (low, high))
    if _some_sum_is_positive(low):
        return Pull.REPELS
    outsiders = absent.all(axis=0)
    if (high[:, outsiders] < 0).all() and _some_sum_is_positive(-high[:, ~outsiders]):
        return Pull.ATTRACTS
    return Pull.UNKNOWN


def _some_sum_is_positive(rates: np.ndarray) -> bool:
    """Whether weights of at least 0 can make the sum along every row positive."""
    from scipy.optimize import linprog

    rates = rates[:, np.isfinite(rates).all(axis=0) & (rates > 0).any(axis=0)]
    if not rates.size:
        return False
    rates = rates / np.abs(rates).max(axis=0)
    found = linprog(np.ones(rates.shape[1]), A_ub=-rates, b_ub=-np.ones(len(rates)))
    return bool(found.success)
