"""The rules that give a species its fate. docs/method-invasion.md has them in words.

They are tried in the order of RULES, and the first that does not return None decides. In a rule's
docstring, "it" is the species that is being judged. Points with the same readings are judged once.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from ecoepi.persistence import invasion_graph as graph
from ecoepi.persistence.evidence import Evidence, Reading
from ecoepi.persistence.invasion_graph import Attractor, Cycle, Pull
from ecoepi.persistence.reasons import EXTINCT, FATES, UNDECIDED, Reason
from ecoepi.structure.absence import is_fed
from ecoepi.structure.faces import NO_FACE, as_bits, as_members
from ecoepi.structure.influence import accumulates, upstream


@dataclass(frozen=True)
class SpeciesAtPoint:
    """One species at one point. Sets of states are bits."""

    species: int
    upstream: int  # the species itself, and every state that affects it
    complete: bool  # whether all faces were run
    readings: Sequence[Reading]
    attractors: Sequence[Attractor]
    cycles: Sequence[tuple[Cycle, Pull]]  # the cycles that do not surely repel

    def with_it(self) -> list[Attractor]:
        return [attractor for attractor in self.attractors if attractor.present & self.species]

    def without_it(self) -> list[Attractor]:
        return [attractor for attractor in self.attractors if attractor.gone & self.species]

    def sure(self, attractors: Iterable[Attractor]) -> list[Attractor]:
        return [attractor for attractor in attractors if attractor.is_sure_of(self.upstream)]

    def missing_in(self, cycle: Cycle) -> list[bool]:
        return [bool(self.readings[slot].absent & self.species) for slot in cycle]


@dataclass(frozen=True)
class Ruling:
    reason: Reason
    slot: int = 0  # the slot of the community that the reason names
    doubted: tuple[int, ...] = ()  # the slots of the community runs that need another round
    to_repeat: tuple[int, ...] = ()  # the slots whose result should be seen to last in a longer run


def left_to_chance(case: SpeciesAtPoint) -> Ruling | None:
    """It can be absorbed at 0, but the equations do not show that it must be. No run can tell."""
    for attractor in case.attractors:
        if case.readings[attractor.slot].may_sink & case.species & ~attractor.gone:
            return Ruling(Reason.MAY_BE_ABSORBED, attractor.slot)
    return None


def priority_effect(case: SpeciesAtPoint) -> Ruling | None:
    """One community keeps it out, and another, which has it, keeps others out and recovers from
    any loss. Both attract, so either may win (Hening and Nguyen, Theorem 1.3)."""
    lasting = (graph.is_permanent(case.readings, a, case.upstream) for a in case.with_it())
    if (excluding := case.sure(case.without_it())) and any(lasting):
        return Ruling(Reason.PRIORITY, excluding[0].voice)
    return None


def holding_on(case: SpeciesAtPoint) -> Ruling | None:
    """It cannot invade, yet stays when it is common, as under an Allee effect. Noise may end that
    in the end, and so this is not held against any theorem."""
    if (excluding := case.sure(case.without_it())) and (holding := case.sure(case.with_it())):
        return Ruling(Reason.HOLDS_ON, excluding[0].voice, (), tuple(a.slot for a in holding))
    return None


def caught_in_a_cycle(case: SpeciesAtPoint) -> Ruling | None:
    """Near a cycle that attracts, a species keeps coming back, from ever deeper troughs."""
    for cycle, pull in sorted(case.cycles, key=lambda pair: pair[1] != Pull.ATTRACTS):
        missing = case.missing_in(cycle)
        if pull == Pull.ATTRACTS and any(missing) and not all(missing):
            return Ruling(Reason.ATTRACTING_CYCLE)
        kept_out = all(case.readings[slot].declines & case.species for slot in cycle)
        elsewhere = case.without_it() if not any(missing) else case.with_it()
        if elsewhere or (any(missing) and not kept_out):
            return Ruling(Reason.POSSIBLE_CYCLE, doubted=cycle * (pull == Pull.UNKNOWN))
    return None


def in_doubt_somewhere(case: SpeciesAtPoint) -> Ruling | None:
    """Some way of ending is not ruled out, and it is not known whether the species is in it."""
    open_attractors = [a for a in case.attractors if not (a.present | a.gone) & case.species]
    if not open_attractors:
        return None
    doubted = tuple(slot for a in open_attractors for slot in (a.voice, *a.witnesses))
    attractor = max(open_attractors, key=lambda a: case.readings[a.voice].absent & case.species)
    reading = case.readings[attractor.voice]
    if not reading.valid:
        return Ruling(Reason.FAILED_PATHS, doubted=doubted)
    if reading.absent & case.species:
        is_signed = (reading.invades | reading.declines) & case.species
        reason = Reason.NOT_SETTLED if is_signed else Reason.RATE_NEAR_ZERO
        return Ruling(reason, attractor.voice, doubted)
    reason = Reason.DISAGREEMENT if reading.falls & case.species else Reason.NOT_SETTLED
    return Ruling(reason, attractor.voice, (*doubted, *(a.slot for a in open_attractors)))


def attractors_disagree(case: SpeciesAtPoint) -> Ruling | None:
    """It is in some ways of ending and not in others, and not all of them are sure to be real."""
    if not (case.with_it() and case.without_it()):
        return None
    sides = [side for side in (case.with_it(), case.without_it()) if not case.sure(side)]
    slots = tuple(slot for side in sides for a in side for slot in (a.slot, a.voice))
    return Ruling(Reason.NOT_SETTLED, slots[0], slots)


def gone_in_every_attractor(case: SpeciesAtPoint) -> Ruling | None:
    """Wherever the system can end, it is absent and cannot come back."""
    if case.with_it() or not case.attractors:
        return None
    if case.readings[0].sinks & case.species:
        return Ruling(Reason.ABSORBED)
    voice = case.attractors[0].voice
    rare = case.readings[voice].absent & case.species
    return Ruling(Reason.CANNOT_INVADE if rare else Reason.FALLS, voice)


def still_adrift(case: SpeciesAtPoint) -> Ruling | None:
    """The theory is for bounded systems. What rises without limit may yet change everything."""
    slots = tuple(a.slot for a in case.attractors if case.readings[a.slot].adrift & case.upstream)
    return Ruling(Reason.ADRIFT, slots[0], slots) if slots else None


def grows_without_limit(case: SpeciesAtPoint) -> Ruling | None:
    """Wherever the system can end, it grows at a rate that no limit on its numbers will lower."""
    readings = [case.readings[attractor.voice] for attractor in case.attractors]
    if readings and all((reading.growing | reading.lags) & case.species for reading in readings):
        return Ruling(Reason.GROWS, case.attractors[0].voice)
    return None


def untested_communities(case: SpeciesAtPoint) -> Ruling | None:
    """If a face has no bounded state, or was not run, then invasion rates prove nothing. Prey and
    predators in neutral cycles can both invade. So the full system must be seen to be stable."""
    faces = enumerate(case.readings)
    unbounded = tuple(s for s, r in faces if r.overflowed or (r.adrift | r.growing) & case.upstream)
    if case.complete and not unbounded:
        return None
    full = case.readings[0]
    settled = any(attractor.slot == 0 for attractor in case.sure(case.with_it()))
    if settled and full.damped and not full.sinking & case.upstream:
        return None
    return Ruling(Reason.NO_RESTORING_FORCE, doubted=(0, *unbounded))


def present_in_every_attractor(case: SpeciesAtPoint) -> Ruling | None:
    """Every community without it is invaded, and no cycle of them attracts (Hening and Nguyen,
    Theorem 1.1; Hofbauer and Schreiber, Theorem 1)."""
    if not case.attractors:
        return Ruling(Reason.NOT_SETTLED, doubted=(0,))
    if (slot := graph.invaded_by(case.readings, case.species)) == NO_FACE:
        return Ruling(Reason.IS_FED)
    return Ruling(Reason.INVADES, slot)


RULES: tuple[Callable[[SpeciesAtPoint], Ruling | None], ...] = (
    left_to_chance,
    priority_effect,
    holding_on,
    caught_in_a_cycle,
    in_doubt_somewhere,
    attractors_disagree,
    gone_in_every_attractor,
    still_adrift,
    grows_without_limit,
    untested_communities,
    present_in_every_attractor,
)


def decide(case: SpeciesAtPoint) -> Ruling:
    ruling = next(ruling for rule in RULES if (ruling := rule(case)))
    split = [slot for slot, reading in enumerate(case.readings) if reading.split & case.upstream]
    if split and ruling.doubted:
        return replace(ruling, reason=Reason.SEVERAL_STATES, slot=split[0])
    return ruling


AT_REST = 0.5  # e-folds; a species that fell more over the window has not come to rest


@dataclass(frozen=True)
class Judgement:
    """The fates at some points, and the attractors from which they follow.

    The first axis of each array is the point, and the comments give the other axes.
    """

    reason: np.ndarray  # (state,)
    named: np.ndarray  # (state,): the slot of the community that the reason names
    invasion_slot: np.ndarray  # (state,): that of the state's invasion rate, or NO_FACE
    # (slot, state): that state's fate needs another round of this community run.
    doubted: np.ndarray
    to_repeat: np.ndarray  # (slot, state)
    limit_face: np.ndarray  # (slot,): the slot of the face that the community run approaches
    # (slot,): the community run that measures this attractor, or -1 if it is no attractor.
    voice: np.ndarray
    present: np.ndarray  # (slot, state): whether the state is present in this attractor
    gone: np.ndarray
    # (slot, state): the attractor is sure and permanent, as far as that state is concerned.
    lasting: np.ndarray
    cycling: np.ndarray  # (): whether the system may also end near a cycle

    @property
    def fate(self) -> np.ndarray:
        return FATES[self.reason]


def judge(evidence: Evidence) -> Judgement:
    faces, rate = evidence.faces, evidence.interval("rate")
    readings = evidence.readings()
    facts = [as_bits(faces.never), as_bits(faces.never_absent), faces.complete]
    table = np.column_stack([*facts, readings.reshape(len(readings), -1)])
    _, firsts, kind_of = np.unique(table, True, True, axis=0)
    found: list[Judgement] = []
    number = np.empty(len(table), int)
    for kind, first in enumerate(firsts.tolist()):
        by_slot = [Reading(*row) for row in readings[first].tolist() if row[0] != NO_FACE]
        cycles, alike = graph.cycles_among(by_slot), np.flatnonzero(kind_of == kind)
        groups: dict[tuple[Pull, ...], list[int]] = {}
        for i in alike.tolist():
            pulls = tuple(graph.pull_of(by_slot, c, rate.low[i], rate.high[i]) for c in cycles)
            groups.setdefault(pulls, []).append(i)
        for pulls, members in groups.items():
            number[members] = len(found)
            kept = [pair for pair in zip(cycles, pulls, strict=True) if pair[1] != Pull.REPELS]
            found.append(_at_one_point(evidence, by_slot, kept, *table[first, :3].tolist()))
    arrays = (np.stack([getattr(one, f.name) for one in found])[number] for f in fields(Judgement))
    return _from_the_equations(evidence, Judgement(*arrays))


def _at_one_point(
    evidence: Evidence,
    readings: list[Reading],
    cycles: list[tuple[Cycle, Pull]],
    never: int,
    never_absent: int,
    complete: int,
) -> Judgement:
    n, count, slots = evidence.dynamics.states, evidence.dynamics.species, len(evidence.records[0])
    species = (1 << count) - 1 & ~never
    found = (graph.attractor_of(readings, s, species, never_absent) for s in range(len(readings)))
    attractors = list(filter(None, found))
    reason, named = np.zeros((2, n), int)
    invasion_slot = np.array([graph.invaded_by(readings, 1 << j) for j in range(n)])
    doubted, to_repeat, present, gone, lasting = np.zeros((5, slots, n), bool)
    limit_faces, voice = np.full((2, slots), -1)
    limit_faces[: len(readings)] = [
        graph.limit_face(readings, slot) for slot in range(len(readings))
    ]
    concerns = (as_bits(upstream(evidence.dynamics)) & ~never).tolist()
    for attractor in attractors:
        voice[attractor.slot] = attractor.voice
        present[attractor.slot] = as_members(attractor.present, n)
        gone[attractor.slot] = as_members(attractor.gone, n)
        lasting[attractor.slot] = [graph.is_permanent(readings, attractor, c) for c in concerns]
    for j in range(count):
        if never >> j & 1:
            reason[j] = Reason.STAYS_AT_ZERO
            continue
        case = SpeciesAtPoint(1 << j, concerns[j], bool(complete), readings, attractors, cycles)
        ruling = decide(case)
        reason[j], named[j] = ruling.reason, ruling.slot
        doubted[list(ruling.doubted), j] = to_repeat[list(ruling.to_repeat), j] = True
    by_attractor = voice, present, gone, lasting, np.array(bool(cycles))
    return Judgement(reason, named, invasion_slot, doubted, to_repeat, limit_faces, *by_attractor)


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
    accumulating, slots = only_accumulates(evidence), judgement.invasion_slot.copy()
    reason[:, :count][alive & accumulating] = Reason.ACCUMULATES
    slots[:, :count][accumulating] = NO_FACE
    if (is_open := FATES[reason[:, :count]] == UNDECIDED).any():
        frozen = is_open & alive & evidence.frozen_without(fate == EXTINCT)
        frozen &= reason[:, :count] != Reason.MAY_BE_ABSORBED
        frozen &= ~judgement.gone[..., :count].any(axis=1)
        reason[:, :count][frozen & (full["e_folds"][:, :count] > -AT_REST)] = Reason.COMES_TO_REST
        doubted[..., :count] &= ~frozen[:, None]
        doubted[:, 0, :count] |= frozen
    doubted &= (FATES[reason] == UNDECIDED)[:, None]
    return replace(judgement, reason=reason, invasion_slot=slots, doubted=doubted)
