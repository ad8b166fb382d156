"""Which values tell the points where a theorem fails from those where it holds."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ecoepi.audit.box import Box
from ecoepi.audit.hearings import FAILS, OPEN
from ecoepi.audit.proposals import CLIMB
from ecoepi.audit.search import Tried

CHANCE = 0.002  # the chance of naming any value that has nothing to do with the failures
LEAST_EFFECT = 0.1  # by which a failure's chance of having the larger value must differ from 1/2
MOST_NAMED = 4


@dataclass(frozen=True)
class Separator:
    name: str
    higher: bool  # whether the value is higher at the failures
    failing: float  # its median at the failures; `holding` is its median where the theorem holds
    holding: float


def separators(
    box: Box, tried: Tried, settings: np.ndarray, needed: Collection[str]
) -> list[Separator]:
    """The ranges whose values differ at the failures, with the strongest effect first.

    `settings` are over (point, range). The climbs inherit their parents' values, whether those
    matter or not. So they are used only if the other points show nothing, and then only for the
    values that the counterexample `needed`.
    """
    decided = tried.records["verdict"] != OPEN
    found = _by_ranks(box, tried, settings, decided & (tried.kinds != CLIMB))
    named = {own.name for own in box.ranges if own.sets[0] in needed}
    found = found or [own for own in _by_ranks(box, tried, settings, decided) if own.name in named]
    return found[:MOST_NAMED]


def _by_ranks(box: Box, tried: Tried, settings: np.ndarray, used: np.ndarray) -> list[Separator]:
    """The separators that Mann and Whitney's rank test finds among the `used` points."""
    fails, settings = tried.records["verdict"][used] == FAILS, settings[used]
    failing, holding = fails.sum(), (~fails).sum()
    if not (failing and holding and box.ranges):
        return []
    ranks = pd.DataFrame(settings).rank().to_numpy()
    effect = (ranks[fails].mean(axis=0) - (failing + 1) / 2) / holding - 0.5
    error = np.sqrt((failing + holding + 1) / (12 * failing * holding))
    least = max(LEAST_EFFECT, -ndtri(CHANCE / 2 / len(box.ranges)) * error)
    order = np.argsort(-np.abs(effect), kind="stable")
    medians = np.median(settings[fails], axis=0), np.median(settings[~fails], axis=0)
    return [
        Separator(box.ranges[i].name, bool(effect[i] > 0), *(float(own[i]) for own in medians))
        for i in order
        if abs(effect[i]) > least
    ]
