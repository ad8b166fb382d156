"""The attractors at each point, in the form that judging a claim needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecoepi.persistence.evidence import Evidence, Interval, Reading
from ecoepi.persistence.fates import Judgement
from ecoepi.persistence.reasons import EXTINCT, UNDECIDED, Reason
from ecoepi.structure.faces import as_members


@dataclass(frozen=True)
class Attractors:
    """The attractors at some points. Arrays are over (point, slot), unless a method says
    otherwise."""

    evidence: Evidence
    judgement: Judgement

    @cached_property
    def fate(self) -> np.ndarray:
        """Over (point, state)."""
        return self.judgement.fate

    @cached_property
    def is_end(self) -> np.ndarray:
        """Whether each slot counts as an attractor in which claims must be judged.

        A face that only leads on to another face adds nothing, so it does not count. There are two
        exceptions. One is the full system, since the paths from the start are on it. The other is a
        face with an absorbed species, which does not come back even where it could invade.
        """
        voice, evidence = self.judgement.voice, self.evidence
        slots = np.arange(voice.shape[1])
        absorbed = (evidence.absent & (evidence.records["absorbed"] == 1)).any(axis=2)
        return (voice == slots) | ((voice >= 0) & ((slots == 0) | absorbed))

    @cached_property
    def whole(self) -> np.ndarray:
        """Over (point,): whether the system surely comes to one of the attractors, and not to a
        cycle."""
        return self.is_end.any(axis=1) & ~self.judgement.cycling

    def voiced(self, values: np.ndarray) -> np.ndarray:
        """For each attractor, the entry of `values` that belongs to the run that measures it."""
        return values[np.arange(len(values))[:, None], np.maximum(self.judgement.voice, 0)]

    @cached_property
    def growing(self) -> np.ndarray:
        """Over (point, slot, state): the species that grow without limit in each attractor."""
        evidence = self.evidence
        rises = evidence.interval("rate").low > 0
        grows = (evidence.records["growing"] | evidence.absent) & rises
        return np.asarray(self.judgement.present & self.voiced(grows))

    @cached_property
    def unsettled(self) -> np.ndarray:
        """Over (point, slot, state): the states of an attractor that are not seen to settle."""
        evidence = self.evidence
        runs = Reading(*np.moveaxis(evidence.readings(), -1, 0))
        restless = as_members(~runs.steady | runs.adrift | runs.sinking, evidence.dynamics.states)
        unsettled = self.voiced(restless | evidence.records["neutral"]) & ~self.judgement.gone
        return np.asarray(unsettled & self.is_end[..., None])

    def voices_of(self, attractors: np.ndarray) -> np.ndarray:
        """Given a mask of some attractors, the mask of the community runs that measure them."""
        voice = np.where(attractors, self.judgement.voice, -1)
        return np.asarray((voice[..., None] == np.arange(voice.shape[1])).any(axis=1))

    def grounds(self, states: Sequence[int]) -> np.ndarray:
        """The mask of the community runs on which a finding about some states rests.

        The finding that they die out rests on the attractors alone. Any other finding also rests on
        the faces from which they are absent.
        """
        attractors, chosen = self.judgement.voice >= 0, list(states)
        without = self.evidence.absent[..., chosen] & (self.fate[:, None, chosen] != EXTINCT)
        is_full = self.evidence.faces.absent == 0
        return attractors | self.voices_of(attractors) | is_full | without.any(axis=2)

    def reached(self, states: Sequence[int]) -> np.ndarray:
        """Over (point,): whether the paths from the start are seen to go to an attractor that
        lasts, as far as some states are concerned. A claim must hold there, wherever other starts
        lead."""
        lasting = self.judgement.lasting[:, 0, list(states)].all(axis=1)
        decided = (self.fate[:, list(states)] != UNDECIDED).all(axis=1)
        return self.whole & self.is_end[:, 0] & lasting & decided & bool(states)

    @cached_property
    def lost(self) -> np.ndarray:
        """Over (point, state): the species that die out from the start."""
        reached = [self.reached([j]) for j in range(self.fate.shape[1])]
        return self.judgement.gone[:, 0] & np.transpose(reached)

    def overall(
        self, holds: np.ndarray, fails: np.ndarray, states: Sequence[int], any_start: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Over (point,): whether a claim about some states is supported, and whether it is refuted.

        `holds` and `fails` say what the claim does in each attractor. `any_start` is true if the
        claim speaks of every start.
        """
        judgement = self.judgement
        refuted = self.whole & (fails | ~self.is_end).all(axis=1)
        # Under a priority effect each lasting attractor is reached from some starts.
        several = (judgement.reason == Reason.PRIORITY).any(axis=1) & any_start
        refuted |= several & (fails & judgement.lasting[..., list(states)].all(axis=2)).any(axis=1)
        refuted |= fails[:, 0] & self.reached(states)
        return self.whole & (holds | ~self.is_end).all(axis=1), refuted

    def limits(self, kind: str, j: int) -> Interval:
        """The long-run `growth_rate` or `time_average` of state `j` in each attractor; NaN if
        unknown.

        A species that is gone averages 0, and one that stays bounded and present grows at rate 0.
        """
        judgement, records = self.judgement, self.evidence.records
        interval = self.evidence.interval("rate" if kind == "growth_rate" else "level")
        limits_of_state = np.stack(interval)[..., j]
        best = np.take_along_axis(limits_of_state, np.maximum(judgement.voice, 0)[None], axis=2)
        # The run that approaches a face and the run on that face estimate the same thing, so the
        # value is unknown where their intervals do not overlap.
        apart = (limits_of_state[1] > best[2]) | (limits_of_state[2] < best[1])
        best = np.where(apart, np.nan, best)
        present, gone = judgement.present[..., j], judgement.gone[..., j]
        decided = self.fate[:, [j]] != UNDECIDED
        if j >= self.evidence.dynamics.species:
            return Interval(*best)
        if kind == "time_average":
            cases = [gone & decided, self.growing[..., j] & decided, present & decided]
            return Interval(*np.select(cases, [0.0, np.inf, best], np.nan))
        rising, absorbed = records["escaping"][..., j], records["absorbed"][..., j] == 1
        absorbed = absorbed | np.take_along_axis(absorbed, np.maximum(judgement.voice, 0), axis=1)
        changes = (gone | self.growing[..., j]) & decided
        cases = [gone & absorbed, changes, present & rising, present & decided]
        return Interval(*np.select(cases, [-np.inf, best, limits_of_state, 0.0], np.nan))
