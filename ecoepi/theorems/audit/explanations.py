"""Say what keeps a theorem from applying anywhere in the box, and which values tell the points
where it fails from those where it holds.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ecoepi.theorems.audit.box import Box
from ecoepi.theorems.audit.proposals import CLIMB, search
from ecoepi.theorems.audit.region import Conditions, Region
from ecoepi.theorems.audit.screening import FAILS, OPEN
from ecoepi.theorems.audit.search import Case, Tried

WIDER = (10, 1000)  # for a hint, the conditions are sought with the factor multiplied by these


def obstacle(case: Case) -> str:
    """Say in whole sentences why the theorem applies nowhere in the box."""
    region, random = case.region, case.random(3)

    def places_for(conditions: Conditions) -> np.ndarray:
        return search(Region(case.box, conditions, sensible=False), random).places

    needed = dict(region.conditions)
    if len(places := places_for(needed)):
        _, why = max((len(rows), why) for rows, why in region.nonsense(region.values(places)))
        return f"Wherever its conditions were met, {why}."
    # Each condition is left out in turn, and stays out if the others still cannot be met.
    for text in reversed(list(needed)):
        others = {other: links for other, links in needed.items() if other != text}
        if others and not len(places_for(others)):
            needed = others
    stated = case.theorem.stated
    named = [f'"{text}"' if text in stated else f'the requirement "{text}"' for text in needed]
    if len(named) == 1:
        found = f"In the box, {named[0]} was met nowhere."
    else:
        found = f"In the box, {', '.join(named[:-1])} and {named[-1]} were never met together."
    return " ".join([found, *_hints(case, needed)])


def _hints(case: Case, needed: Conditions) -> list[str]:
    study, box, model = case.study, case.box, case.model
    assert study.audit
    used = {name for links in needed.values() for link in links for name in box.names_behind(link)}
    hints = [f"{name} is fixed." for name in box.fixed if name in used]
    stuck = (name for name in box.stuck_at_zero if name in used)
    hints += [f"{name} stays at 0, unless you give it a range." for name in stuck]
    for factor in (study.audit.factor * factor for factor in WIDER):
        wider = Box.of(replace(study, audit=replace(study.audit, factor=factor)))
        if len(search(Region(wider, case.region.conditions), case.random(3)).places):
            hints.append(f"Its conditions can be met with a factor of {factor:g}.")
            break
    for name, values in model.file.scenarios.items():
        if model.applies(case.name, model.file.numbers | values):
            hints.append(f"It applies in the scenario {name}, around which a study can audit it.")
            break
    return hints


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
    named = {span.name for span in box.ranges if span.sets[0] in needed}
    found = found or [s for s in _by_ranks(box, tried, settings, decided) if s.name in named]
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
    medians = np.transpose([np.median(settings[rows], axis=0) for rows in (fails, ~fails)]).tolist()
    named = (i for i in order if abs(effect[i]) > least)
    return [Separator(box.ranges[i].name, bool(effect[i] > 0), *medians[i]) for i in named]
