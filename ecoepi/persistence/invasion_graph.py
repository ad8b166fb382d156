"""From the runs on all faces at one point to the attractors of the system: the communities in
which it may stay, and cycles of communities that replace each other.

In the long run a system is near a community that no absent species can invade, or else near a
cycle of communities that replace each other. See Hening and Nguyen (arXiv:1704.06984), Hening,
Nguyen and Schreiber (arXiv:2004.00535), and Hofbauer and Schreiber (arXiv:2203.03773).

Each community of a cycle can be invaded, and yet paths may come ever closer to the cycle. Whether
they do is decided by Hofbauer's condition.

Sets of states are whole numbers, with a bit for each state.
"""

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from ecoepi.persistence.evidence import Reading
from ecoepi.structure.faces import NO_FACE, as_members


@dataclass(frozen=True)
class Attractor:
    """A community in which the system may end, as far as the evidence can tell.

    `present`, `gone` and `steady` are sets of states. A species that is in neither `present` nor
    `gone` is in doubt in this attractor.
    """

    slot: int
    voice: int  # the slot of the community run that measures this attractor best
    present: int
    gone: int
    steady: int = 0
    witnesses: tuple[int, ...] = ()  # the slots of other community runs that disagree with this one

    def is_sure_of(self, states: int) -> bool:
        """Whether each of the states is either gone or steady in this attractor."""
        return not states & ~(self.gone | self.steady)


def limit_face(readings: Sequence[Reading], slot: int) -> int:
    """The slot of the face that a community run is approaching, which is `slot` if it loses nobody.

    Two estimates must agree: a resident is lost only if it wanes here, and also declines when it is
    rare on the face that it would leave behind. An overtaken resident is exempt, because its two
    estimates do not measure the same thing.
    """
    reading = readings[slot]
    lost = reading.wanes & ~_left_to_chance(reading)
    while (other := _largest_face(readings, reading.absent, lost)) != slot:
        newly = readings[other].absent & ~reading.absent
        if not (doubted := newly & ~readings[other].declines & ~reading.overtaken):
            break
        lost &= ~(doubted & readings[other].invades or doubted)
    return other


def invaded_by(readings: Sequence[Reading], species: int) -> int:
    """The slot of the community in which a species' invasion rate is reported, or NO_FACE.

    That is what is left without the species, and without those that it must be absent with or that
    then die out. There may be several ways to be absent: infected vectors can be absent with the
    infected hosts, or with all other vectors. The way that leaves the most residents is taken.
    """
    lacking = {slot: r.absent for slot, r in enumerate(readings) if r.absent & species}
    sets = set(lacking.values())
    least = (s for s, a in lacking.items() if not any(b & a == b for b in sets - {a}))
    left = (limit_face(readings, slot) for slot in least)
    return min(left, key=lambda slot: readings[slot].absent.bit_count(), default=NO_FACE)


def _left_to_chance(reading: Reading) -> int:
    """The residents that may be absorbed at 0, but may also escape that.

    A run cannot decide their fate, because its few paths can all go the same way by chance.
    """
    return reading.may_sink & ~reading.sinks


def comes_apart(readings: Sequence[Reading], slot: int, never_absent: int) -> int:
    """The residents that are absorbed at 0 in the end, however long they hold on.

    The equations must say so, and a run in which they are rare must agree. What the equations say
    may rest on another resident. So the result is empty if a resident that is never absent is
    dying, since there is no community run without that species.
    """
    reading = readings[slot]
    if (reading.unfed | reading.touched_zero) & never_absent:
        return 0
    larger = (other for other in readings if not reading.absent & ~other.absent)
    return reading.sinks & functools.reduce(operator.or_, (other.declines for other in larger))


def _largest_face(readings: Sequence[Reading], absent: int, lost: int) -> int:
    """The slot of the largest face whose absent species are `absent` and any of `lost`."""
    larger = (slot for slot, other in enumerate(readings) if not absent & ~other.absent)
    fitting = (slot for slot in larger if not readings[slot].absent & ~(absent | lost))
    return max(fitting, key=lambda slot: readings[slot].absent.bit_count())


def attractor_of(
    readings: Sequence[Reading], slot: int, species: int, never_absent: int
) -> Attractor | None:
    """The attractor that the community run in `slot` stands for.

    It is None if the community run's community is invaded, comes apart, or has no bounded state.
    The `never_absent` species are absent from no face, so only their own fall can show that they
    die out.
    """
    reading, voice = readings[slot], limit_face(readings, slot)
    if comes_apart(readings, slot, never_absent):
        return None
    if not reading.valid:
        if reading.overflowed and slot:
            return None
        present = species & ~reading.absent & ~reading.may_sink if slot else 0
        return Attractor(slot, slot, present, 0)
    after = readings[voice]
    # An invader that is outgrown stays a negligible share, so the community's rates still hold.
    lagging = after.lags & readings[0].growing
    invaders = reading.invades | after.invades & ~reading.declines & ~reading.split
    if invaders & ~lagging or after.absent & reading.overtaken:
        return None
    doubted = reading.falls | reading.touched_zero | (reading.unfed & never_absent) | after.may_sink
    present = species & ~after.absent & ~doubted | lagging
    if after.invades & ~reading.absorbed & ~lagging:
        return Attractor(slot, slot, present, 0, witnesses=(voice,))
    gone = after.declines | reading.declines | reading.vanished | (reading.falls & never_absent)
    gone &= ~_left_to_chance(reading)
    witness = _largest_face(readings, reading.absent, reading.falls)
    witnesses = (witness,) if reading.falls & ~gone else ()
    steady = 0 if lagging else reading.steady & ~after.absent & ~doubted
    return Attractor(slot, voice, present, gone, steady, witnesses)


def is_permanent(readings: Sequence[Reading], attractor: Attractor, concerned: int) -> bool:
    """Whether an attractor is sure, and recovers from the loss of any `concerned` member.

    If it does not, noise will sooner or later take it apart, however long it holds on.
    """
    absent = readings[attractor.voice].absent
    smaller = (other for other in readings if not absent & ~other.absent)
    recovers = (r.invades & missing for r in smaller if (missing := r.absent & ~absent & concerned))
    return attractor.is_sure_of(concerned) and all(recovers)


Cycle = tuple[int, ...]  # the slots of its communities


class Pull(Enum):
    REPELS, ATTRACTS, UNKNOWN = range(3)


def cycles_among(readings: Sequence[Reading]) -> list[Cycle]:
    """The strongly connected parts of the invasion graph, with every edge that is possible."""
    slots = [s for s, r in enumerate(readings) if s and r.valid and limit_face(readings, s) == s]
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
