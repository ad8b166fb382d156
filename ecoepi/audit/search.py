"""Try a theorem at one generation of points after another, and then judge the suspects."""

from dataclasses import dataclass

import numpy as np

from ecoepi.audit.case import Case
from ecoepi.audit.finding_points import Foothold
from ecoepi.audit.hearings import FAILS, OPEN, Hearing, Screen, record_type
from ecoepi.audit.proposals import Seen, generation_sizes, propose
from ecoepi.audit.theorem_run import Asking


@dataclass(frozen=True)
class Tried:
    """The points at which a theorem was tried. `kinds` says how each one was chosen."""

    places: np.ndarray
    kinds: np.ndarray
    records: np.ndarray  # the judge's record for a suspect, and the screen's for any other point
    suspect: np.ndarray  # whether the screen saw a failure


@np.errstate(all="ignore")
def _promise(case: Case, places: np.ndarray, records: np.ndarray) -> np.ndarray:
    """Over (point, claim): how promising each point is as the start of a climb.

    It is the claim's strain, with one correction. A true theorem that is sharp comes near to
    failing all along its edge. So the strain of a claim about a fate counts only in proportion to
    how far inside the conditions its point is.
    """
    strain, margin = records["strain"], case.region.margin(places)[:, None]
    about_fate = np.array([claim.bound is None for claim in case.theorem.claims])
    return np.where(about_fate & (strain < 0), strain / (margin - strain), strain)


def try_points(case: Case, foothold: Foothold, count: int) -> Asking[Tried]:
    region, claims = case.region, len(case.theorem.claims)
    places, kinds = np.zeros((0, region.dimensions)), np.zeros(0, int)
    records, promise = np.zeros(0, record_type(claims)), np.zeros((0, claims))
    for number, size in enumerate(generation_sizes()):
        if not (left := count - len(places)):
            break
        seen = Seen(places, promise)
        new, kind = (
            own[:left] for own in propose(region, foothold, seen, size, case.random(1, number))
        )
        found = yield from case.verdicts(Screen, region.values(new))
        places, kinds = np.vstack([places, new]), np.concatenate([kinds, kind])
        records = np.concatenate([records, found])
        promise = np.vstack([promise, _promise(case, new, found)])
    suspects = records["verdict"] == FAILS
    judged = yield from case.verdicts(Hearing, region.values(places[suspects]), noise=1)
    # Two runs that contradict each other decide nothing.
    judged["fails"] &= records["fails"][suspects]
    judged["verdict"] = np.where(judged["fails"].any(axis=1), FAILS, OPEN)
    records[suspects] = judged
    return Tried(places, kinds, records, suspects)
