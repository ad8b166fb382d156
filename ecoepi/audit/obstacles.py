"""Say what keeps a theorem from applying anywhere in the box, and what might let it."""

from dataclasses import replace

import numpy as np

from ecoepi.audit.box import Box
from ecoepi.audit.case import Case
from ecoepi.audit.finding_points import search
from ecoepi.audit.region import Conditions, Region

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
    own = case.theorem.stated
    named = [f'"{text}"' if text in own else f'the requirement "{text}"' for text in needed]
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
    hints += [
        f"{name} stays at 0, unless you give it a range."
        for name in box.stuck_at_zero
        if name in used
    ]
    for factor in (study.audit.factor * own for own in WIDER):
        wider = Box.of(replace(study, audit=replace(study.audit, factor=factor)))
        if len(search(Region(wider, case.region.conditions), case.random(3)).places):
            hints.append(f"Its conditions can be met with a factor of {factor:g}.")
            break
    for name, values in model.file.scenarios.items():
        if model.applies(case.name, model.file.numbers | values):
            return [
                *hints,
                f"It applies in the scenario {name}, around which a study can audit it.",
            ]
    return hints
