"""Which values tell the points where a theorem fails from those where it holds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ecoepi.audit.box import Box
from ecoepi.audit.hearings import FAILS, OPEN
from ecoepi.audit.proposals import CLIMB
from ecoepi.audit.search import Tried

CHANCE = 0.002  # of naming any value that has nothing to do with the failures
LEAST_EFFECT = 0.1  # by which a failure's chance of having the larger value must differ from 1/2
MOST_NAMED = 4


@dataclass(frozen=True)
class Separator:
    name: str
    higher: bool  # at the failures
    failing: float  # the median there
    holding: float


def separators(box: Box, tried: Tried, settings: np.ndarray) -> list[Separator]:
    """By Mann and Whitney's test, the strongest first. `settings` are over (point, range).

    The climbs are left out, as they inherit their parents' values, whether those matter or not.
    """
    used = (tried.kinds != CLIMB) & (tried.records["verdict"] != OPEN)
    fails, settings = tried.records["verdict"][used] == FAILS, settings[used]
    failing, holding = fails.sum(), (~fails).sum()
    if not (failing and holding and box.ranges):
        return []
    ranks = pd.DataFrame(settings).rank().to_numpy()
    effect = (ranks[fails].mean(axis=0) - (failing + 1) / 2) / holding - 0.5
    error = np.sqrt((failing + holding + 1) / (12 * failing * holding))
    least = max(LEAST_EFFECT, -ndtri(CHANCE / 2 / len(box.ranges)) * error)
    order = np.argsort(-np.abs(effect), kind="stable")[:MOST_NAMED]
    medians = np.median(settings[fails], axis=0), np.median(settings[~fails], axis=0)
    return [
        Separator(box.ranges[i].name, bool(effect[i] > 0), *(float(own[i]) for own in medians))
        for i in order
        if abs(effect[i]) > least
    ]
