"""Run the community of every face, and run again, with more effort, those that keep an answer open.

What a point gets depends on that point alone, so every round is cached like any other run.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ecoepi.ensemble.step_selection import Steps
from ecoepi.execution.requests import Points, Records, Request
from ecoepi.model.dynamics import Dynamics
from ecoepi.persistence.community_run import MEASURES, NUMBERS, record_type
from ecoepi.persistence.effort import (
    EFFORT,
    PILOT_EFFORT,
    changed,
    community_run_of,
    confirming,
    most_faces,
    next_efforts,
)
from ecoepi.persistence.evidence import CHANCE, Evidence, Interval, Reading
from ecoepi.persistence.fates import judge
from ecoepi.persistence.findings import FINDING, findings_of, invasion_slots
from ecoepi.structure.faces import NO_FACE, Faces, as_members, faces_of, starts_on_face
from ecoepi.structure.influence import upstream
from ecoepi.study.points import SLAB_POINTS
from ecoepi.study.study import Study


class Series(ABC):
    """A community run for each face of some points. Arrays are over (point, slot)."""

    longest_step = 0.05  # a round may lengthen the step until dt times the fastest rate is this

    def __init__(
        self, study: Study, dynamics: Dynamics, points: np.ndarray, faces: Faces, records: Records
    ) -> None:
        self.study, self.records, shape = study, records, faces.absent.shape
        found = np.zeros(shape, record_type(dynamics.states))
        for name in NUMBERS:
            found[name] = np.nan
        chance, reruns = np.full(shape, CHANCE), np.zeros(shape, int)
        self.evidence = Evidence(dynamics, points, study.t_end, faces, found, chance, reruns)
        self.efforts = np.zeros(shape, EFFORT)
        self.spent = faces.absent == NO_FACE  # the community runs that must not be run again

    @abstractmethod
    def _rows(self, point: np.ndarray, slot: np.ndarray) -> np.ndarray:
        """The rows from which the community runs at those points and slots start."""

    @abstractmethod
    def _need(self, effort: tuple[int, ...], rows: np.ndarray) -> Request: ...

    @abstractmethod
    def _conclude(self) -> None:
        """Bring what follows from the evidence up to date."""

    def another_round(self, wanted: np.ndarray, unclear: np.ndarray) -> bool:
        """Rerun the `wanted` runs that have rounds left, and return whether there were any.

        `unclear` marks the estimates to improve, over (measure, point, slot, state).
        """
        evidence, records = self.evidence, self.evidence.records
        wanted = wanted & ~self.spent & ~records["overflowed"]
        if not (wanted := wanted & (evidence.reruns < self.study.settle)).any():
            return False
        before = replace(evidence, records=records.copy())
        efforts = next_efforts(self.study, evidence, self.efforts, unclear, self.longest_step)
        self._run(wanted, efforts)
        # Under exponential growth a longer run may overflow. It then says less than the shorter one
        # did, so the shorter one is kept.
        too_long = wanted & records["overflowed"] & before.records["valid"]
        records[too_long], self.spent = before.records[too_long], self.spent | too_long
        self.efforts[wanted & ~too_long] = efforts[wanted & ~too_long]
        evidence.reruns[wanted] += 1
        self._allow_for_change(before)
        self._conclude()
        return True

    def confirm(self, wanted: np.ndarray, chance: float) -> None:
        """Replace some community runs by longer ones at half the step, on fresh noise."""
        wanted = wanted & self.evidence.records["valid"]
        before = replace(self.evidence, records=self.evidence.records.copy())
        self._run(wanted, confirming(self.efforts))
        self._allow_for_change(before)
        self.evidence.chance[wanted] = min(chance, CHANCE)
        self._conclude()

    def _allow_for_change(self, before: Evidence) -> None:
        """Where two runs' intervals do not overlap, widen the later one by the gap between them."""
        records = self.evidence.records
        for measure in MEASURES:
            old, new = before.interval(measure), self.evidence.interval(measure)
            with np.errstate(invalid="ignore"):
                gap = np.fmax(np.fmax(new.low - old.high, old.low - new.high), 0)
            for side in ("_below", "_above"):
                records[measure + side] += gap

    def _run(self, wanted: np.ndarray, efforts: np.ndarray) -> None:
        point, slot = np.nonzero(wanted)
        if not len(point):
            return
        rows = self._rows(point, slot)
        kinds, kind_of = np.unique(efforts[point, slot], return_inverse=True)
        groups = [kind_of == kind for kind in range(len(kinds))]
        requests = [
            self._need(kind, rows[group])
            for kind, group in zip(kinds.tolist(), groups, strict=True)
        ]
        for group, found in zip(groups, self.records(requests), strict=True):
            self.evidence.records[point[group], slot[group]] = found[:, 0]


RUNS_AT_ONCE = 40_000
# A short run is enough only if transients may change a rate by less than this share.
PLAIN_SHARE = 0.02
SLOW_SHARE = 0.25  # an invasion rate is measured again if transients may change it by more


def points_at_once(study: Study) -> int:
    return min(SLAB_POINTS, max(1, RUNS_AT_ONCE // most_faces(study)))


class Refinement(Series):
    """The community runs at some points, and the judgement on them so far."""

    def __init__(
        self, study: Study, points: np.ndarray, records: Records, pilots: bool = True
    ) -> None:
        """Make the first runs.

        With `pilots`, each face gets a short run first, which saves time unless all runs are short.
        """
        faces = faces_of(study.model.dynamics, points, study.t_end)
        super().__init__(study, study.model.dynamics, points, faces, records)
        halvings = Steps.of(study, points, records).halvings[:, None]
        self.efforts["dt"], self.efforts["steps"] = -halvings, halvings
        # The full system goes first, as the faces that it approaches start from where it ends.
        self._run(faces.absent == 0, self.efforts)
        piloting = changed(self.efforts, PILOT_EFFORT)
        self._run((faces.absent > 0) & pilots, piloting)
        plain = self._plainly_invaded()
        self.efforts[plain] = piloting[plain]
        self._run((faces.absent > 0) & ~plain, self.efforts)
        self._conclude()

    def _conclude(self) -> None:
        self.judgement = judge(self.evidence)

    def _need(self, effort: tuple[int, ...], rows: np.ndarray) -> Request:
        return Request(community_run_of(self.study, effort), rows, 1)

    @np.errstate(invalid="ignore")
    def _plainly_invaded(self) -> np.ndarray:
        """Over (point, slot): the faces that are so plainly invaded that a short run is enough.

        Most faces are.
        """
        evidence = self.evidence
        rate = evidence.interval("rate")
        slow = np.maximum(*evidence.doubts("rate"))
        size = np.abs(rate.value)
        plain = (rate.high - rate.low < size) & (slow < PLAIN_SHARE * size)
        invaded = evidence.readings()[..., Reading._fields.index("invades")] != 0
        return invaded & (plain | ~evidence.absent).all(axis=2)

    def settle(self, fates: bool = True) -> None:
        """Go on until the invasion rates and the `fates` are clear, or the rounds are used up."""
        for _ in range(self.study.settle):
            if not self.another_round(*self.open_answers(fates)):
                return

    def open_answers(
        self, fates: np.ndarray | bool, rates: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """The communities to run again and their unclear estimates, as `another_round` takes them.

        `fates` says whose fates are wanted, over (point, 1, state), and `rates` whether the
        invasion rates are.
        """
        evidence, judgement = self.evidence, self.judgement
        rate, records = evidence.interval("rate"), evidence.records
        unsigned = evidence.absent & ~_has_sign(rate)
        slow, slots = np.maximum(*evidence.doubts("rate")), invasion_slots(evidence, judgement)
        # A rate that is 0 to rounding on every path stays so in any run.
        with np.errstate(invalid="ignore"):
            error = np.abs(rate.value) + records["rate_se"] + slow + records["rate_step"]
            nil = evidence.absent & (error * records["window"][..., None] < 1e-6)
        hopeful = ~self._never_settles(nil, slots)
        fates = fates & hopeful
        wanted = (judgement.doubted & fates).any(axis=2)
        wanted |= (judgement.to_repeat & fates).any(axis=2) & (evidence.reruns == 0)
        unclear = unsigned & wanted[..., None]

        point, species = np.nonzero((slots != NO_FACE) & rates)
        least_slot = point, slots[point, species], species
        unclear[least_slot] |= (hopeful & (unsigned | (slow > SLOW_SHARE * np.abs(rate.value))))[
            least_slot
        ]
        wanted &= ~(nil.any(axis=2) & ~(unclear & ~nil).any(axis=2) & self._is_at_rest())
        unclear &= ~nil
        return wanted | unclear.any(axis=2), np.stack([unclear, np.zeros_like(unclear)])

    def _never_settles(self, nil: np.ndarray, least_slots: np.ndarray) -> np.ndarray:
        """Over (point, slot, state): the estimates that a round has not helped, and no other will.

        A resident whose invasion rate is exactly 0, and that has not come to rest, takes ever
        longer spells near 0. No run is long enough for it, nor for anything that feels it.
        """
        evidence, (count, species) = self.evidence, least_slots.shape
        critical = nil[np.arange(count)[:, None], least_slots, np.arange(species)] & (
            least_slots != NO_FACE
        )
        unsettled = ~evidence.absent & np.isinf(evidence.records["level_below"])
        restless = critical[:, None] & unsettled[..., :species] & (evidence.reruns > 0)[..., None]
        return restless @ upstream(evidence.dynamics)[:, :species].T

    def _is_at_rest(self) -> np.ndarray:
        records = self.evidence.records
        return ~(records["fading"] | records["escaping"] | records["unexplored"]).any(axis=2)

    def starts(self) -> np.ndarray:
        """The row of each community run as it would now be run, over (point, slot, column)."""
        exists, dynamics = self.evidence.faces.absent != NO_FACE, self.evidence.dynamics
        rows = np.zeros((*exists.shape, self.evidence.points.shape[1] + dynamics.species))
        rows[exists] = self._rows(*np.nonzero(exists))
        return rows

    def _rows(self, point: np.ndarray, slot: np.ndarray) -> np.ndarray:
        evidence, dynamics = self.evidence, self.evidence.dynamics
        points, faces, full = evidence.points[point], evidence.faces, evidence.records[point, 0]
        absent, n = faces.absent[point, slot], dynamics.states
        falls = evidence.readings()[point, 0, Reading._fields.index("falls")]
        approached = (falls != 0) & (falls & ~absent == 0)
        usable = np.isfinite(full["last"]) & (full["last"] != 0) & ~full["fading"]
        taken = approached[:, None] & usable & ~as_members(absent, n)
        rare, never = as_members(absent, dynamics.species), faces.never[point]
        near = np.where(taken, full["last"], points[:, :n])
        starts = starts_on_face(dynamics, points, rare, never, near)[0]
        return np.hstack([np.where(absent[:, None] == 0, points, starts), rare])


def _has_sign(interval: Interval) -> np.ndarray:
    return (interval.low > 0) | (interval.high < 0)


def community_runs_at(study: Study, index: np.ndarray) -> int:
    """The total number of faces, and so of community runs, at the points in `index`."""
    faces = faces_of(study.model.dynamics, study.grid[index], study.t_end)
    return int((faces.absent != NO_FACE).sum())


def parts_of(study: Study, count: int) -> Iterator[np.ndarray]:
    most = points_at_once(study)
    return (np.arange(first, min(first + most, count)) for first in range(0, count, most))


def settled_findings(
    study: Study, points: Points, records: Records, fates: bool = True
) -> np.ndarray:
    """Run the communities and their rounds, and return the findings over (point, stage, state).

    Stage 0 is before the rounds, and stage 1 is after them.
    """
    if not study.invasion_paths:
        return np.zeros((len(points), 0, len(study.model.states)), FINDING)
    parts = []
    for index in parts_of(study, len(points)):
        refinement = Refinement(study, points[index], records)
        first = findings_of(refinement.evidence, refinement.judgement)
        refinement.settle(fates)
        parts.append(
            np.stack([first, findings_of(refinement.evidence, refinement.judgement)], axis=1)
        )
    return np.concatenate(parts)
