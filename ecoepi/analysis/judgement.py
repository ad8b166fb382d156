"""Apply the rules of fate at many points. Points with the same readings are judged once."""

from dataclasses import dataclass, fields, replace

import numpy as np

from ecoepi.analysis.communities import end_of, heir, is_permanent
from ecoepi.analysis.cycles import Cycle, Pull, cycles_among, pull_of
from ecoepi.analysis.evidence import Evidence, Reading
from ecoepi.analysis.fate import Case, decide
from ecoepi.analysis.reasons import EXTINCT, FATES, UNDECIDED, Reason
from ecoepi.model.absence import is_fed
from ecoepi.model.faces import NO_FACE, as_bits, as_members
from ecoepi.model.influence import accumulates, upstream

AT_REST = 0.5  # e-folds; a species that fell more over the window has not come to rest


@dataclass(frozen=True)
class Judgement:
    """The fates at some points, and the ends from which they follow.

    The first axis of each array is the point, and the comments give the other axes.
    """

    reason: np.ndarray  # (state,)
    named: np.ndarray  # (state,): the face that the reason names
    doubted: np.ndarray  # (slot, state): that state's fate needs another round of this experiment
    to_repeat: np.ndarray  # (slot, state)
    heir: np.ndarray  # (slot,): the slot of the face that the experiment approaches
    voice: np.ndarray  # (slot,): the experiment that measures this end, or -1 if it is no end
    present: np.ndarray  # (slot, state): whether the state is present in this end
    gone: np.ndarray
    # (slot, state): the end is sure and permanent, as far as that state is concerned.
    lasting: np.ndarray
    cycling: np.ndarray  # (): whether the system may also end near a cycle

    @property
    def fate(self) -> np.ndarray:
        return FATES[self.reason]


def judge(evidence: Evidence) -> Judgement:
    faces, rate = evidence.faces, evidence.interval("rate")
    readings = evidence.readings()
    facts = [as_bits(faces.never), as_bits(faces.home == NO_FACE), faces.complete]
    table = np.column_stack([*facts, readings.reshape(len(readings), -1)])
    _, firsts, kind_of = np.unique(table, True, True, axis=0)
    found: list[Judgement] = []
    number = np.empty(len(table), int)
    for kind, first in enumerate(firsts.tolist()):
        own = [Reading(*row) for row in readings[first].tolist() if row[0] != NO_FACE]
        cycles, alike = cycles_among(own), np.flatnonzero(kind_of == kind)
        groups: dict[tuple[Pull, ...], list[int]] = {}
        for i in alike.tolist():
            pulls = tuple(pull_of(own, cycle, rate.low[i], rate.high[i]) for cycle in cycles)
            groups.setdefault(pulls, []).append(i)
        for pulls, members in groups.items():
            number[members] = len(found)
            kept = [pair for pair in zip(cycles, pulls, strict=True) if pair[1] != Pull.REPELS]
            found.append(_at_one_point(evidence, own, kept, *table[first, :3].tolist()))
    arrays = (np.stack([getattr(one, f.name) for one in found])[number] for f in fields(Judgement))
    return _from_the_equations(evidence, Judgement(*arrays))


def _at_one_point(
    evidence: Evidence,
    readings: list[Reading],
    cycles: list[tuple[Cycle, Pull]],
    never: int,
    homeless: int,
    complete: int,
) -> Judgement:
    n, count, slots = evidence.dynamics.states, evidence.dynamics.species, len(evidence.records[0])
    species = (1 << count) - 1 & ~never
    ends = [end for s in range(len(readings)) if (end := end_of(readings, s, species, homeless))]
    reason, named = np.zeros((2, n), int)
    doubted, to_repeat, present, gone, lasting = np.zeros((5, slots, n), bool)
    heirs, voice = np.full((2, slots), -1)
    heirs[: len(readings)] = [heir(readings, slot) for slot in range(len(readings))]
    concerns = (as_bits(upstream(evidence.dynamics)) & ~never).tolist()
    for end in ends:
        voice[end.slot] = end.voice
        present[end.slot], gone[end.slot] = as_members(end.present, n), as_members(end.gone, n)
        lasting[end.slot] = [end.is_sure_of(c) and is_permanent(readings, end, c) for c in concerns]
    for j in range(count):
        if never >> j & 1:
            reason[j] = Reason.STAYS_AT_ZERO
            continue
        has_home = not homeless >> j & 1
        ruling = decide(Case(1 << j, concerns[j], has_home, bool(complete), readings, ends, cycles))
        reason[j], named[j] = ruling.reason, readings[ruling.slot].absent | never
        doubted[list(ruling.doubted), j] = to_repeat[list(ruling.to_repeat), j] = True
    cycling = np.array(bool(cycles))
    return Judgement(
        reason, named, doubted, to_repeat, heirs, voice, present, gone, lasting, cycling
    )


def only_accumulates(evidence: Evidence) -> np.ndarray:
    """Over (point, species): the classes that others feed, and that nothing leaves."""
    dynamics, points = evidence.dynamics, evidence.points
    result = accumulates(dynamics, points)
    for j in np.flatnonzero(result.any(axis=0)):
        alone = np.tile(np.arange(dynamics.species) == j, (len(points), 1))
        result[:, j] &= is_fed(dynamics, points, evidence.t_end, alone)[:, j]
    return result


def _from_the_equations(evidence: Evidence, judgement: Judgement) -> Judgement:
    """Correct the fates of two kinds of species that stay above 0 with no growth rate to show it.

    The first kind never loses anybody. The second is changed only by species that die out
    exponentially, so that its logarithm converges, as that of the susceptibles does in a single
    epidemic.
    """
    count, full = evidence.dynamics.species, evidence.records[:, 0]
    reason, doubted = judgement.reason.copy(), judgement.doubted.copy()
    fate, alive = judgement.fate[:, :count], full["at_zero"][:, :count] == 0
    reason[:, :count][alive & only_accumulates(evidence)] = Reason.ACCUMULATES
    if (is_open := FATES[reason[:, :count]] == UNDECIDED).any():
        frozen = is_open & alive & evidence.frozen_without(fate == EXTINCT)
        frozen &= reason[:, :count] != Reason.MAY_BE_ABSORBED
        frozen &= ~judgement.gone[..., :count].any(axis=1)
        reason[:, :count][frozen & (full["e_folds"][:, :count] > -AT_REST)] = Reason.COMES_TO_REST
        doubted[..., :count] &= ~frozen[:, None]
        doubted[:, 0, :count] |= frozen
    doubted &= (FATES[reason] == UNDECIDED)[:, None]
    return replace(judgement, reason=reason, doubted=doubted)
