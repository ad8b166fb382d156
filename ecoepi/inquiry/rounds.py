"""Run an experiment on every face, and then run again those that keep an answer open.

What a point gets depends on that point alone, so every round is cached like any other run.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ecoepi.analysis.evidence import CHANCE, Evidence, Interval, Reading
from ecoepi.analysis.findings import findings_of, home_slots
from ecoepi.analysis.judgement import judge
from ecoepi.inquiry.effort import (
    EFFORT,
    SCOUTING,
    confirming,
    experiment_of,
    most_faces,
    next_efforts,
)
from ecoepi.model.faces import NO_FACE, as_members, faces_of, starts_on_face
from ecoepi.runs.batches import Need, Points, Records
from ecoepi.runs.experiments import MEASURES, NUMBERS, record_type
from ecoepi.store.ensemble import FINDING
from ecoepi.study.grid import SLAB_POINTS
from ecoepi.study.study import Study

EXPERIMENTS_AT_ONCE = 40_000
PLAIN_SHARE = 0.02  # of a rate, by which transients may change it after a short run
SLOW_SHARE = 0.25  # an invasion rate is measured again if transients may change it by more


def points_at_once(study: Study) -> int:
    return min(SLAB_POINTS, max(1, EXPERIMENTS_AT_ONCE // most_faces(study)))


class Inquiry:
    """The experiments at some points, and the judgement on them so far."""

    def __init__(self, study: Study, points: np.ndarray, records: Records) -> None:
        self.study, self.records, dynamics = study, records, study.model.dynamics
        faces = faces_of(dynamics, points, study.t_end)
        shape = faces.absent.shape
        found = np.zeros(shape, record_type(dynamics.states))
        for name in NUMBERS:
            found[name] = np.nan
        chance, reruns = np.full(shape, CHANCE), np.zeros(shape, int)
        self.evidence = Evidence(dynamics, points, study.t_end, faces, found, chance, reruns)
        self.efforts = np.zeros(shape, EFFORT)
        self.spent = faces.absent == NO_FACE  # not to be run again
        # The full system goes first, as the faces that it approaches start from where it ends.
        self._run(faces.absent == 0, self.efforts)
        scouting = np.full(shape, np.array(SCOUTING, EFFORT))
        self._run(faces.absent > 0, scouting)
        plain = self._plainly_invaded()
        self.efforts[plain] = scouting[plain]
        self._run((faces.absent > 0) & ~plain, self.efforts)
        self.judgement = judge(self.evidence)

    @np.errstate(invalid="ignore")
    def _plainly_invaded(self) -> np.ndarray:
        """Most faces are, and for those a short run is enough."""
        evidence, records = self.evidence, self.evidence.records
        rate = evidence.interval("rate")
        slow = np.maximum(records["rate_below"], records["rate_above"])
        size = np.abs(rate.value)
        plain = (rate.high - rate.low < size) & (slow < PLAIN_SHARE * size)
        invaded = evidence.readings()[..., Reading._fields.index("invades")] != 0
        return invaded & (plain | ~evidence.absent).all(axis=2)

    def settle(self, fates: bool = True) -> None:
        """Go on until the invasion rates and the `fates` are clear, or the rounds are used up."""
        for _ in range(self.study.settle):
            if not self.another_round(*self._open_answers(fates)):
                return

    def another_round(self, wanted: np.ndarray, unclear: np.ndarray) -> bool:
        """Run again the `wanted` experiments that may be, and return whether there were any.

        `unclear` names estimates to improve, over (measure, point, slot, state).
        """
        evidence, records = self.evidence, self.evidence.records
        wanted = wanted & ~self.spent & ~records["overflowed"]
        if not (wanted := wanted & (evidence.reruns < self.study.settle)).any():
            return False
        before = replace(evidence, records=records.copy())
        efforts = next_efforts(self.study, evidence, self.efforts, unclear)
        self._run(wanted, efforts)
        # A run that is too long for an exponential growth says less than the shorter one did.
        too_long = wanted & records["overflowed"] & before.records["sound"]
        records[too_long], self.spent = before.records[too_long], self.spent | too_long
        self.efforts[wanted & ~too_long] = efforts[wanted & ~too_long]
        evidence.reruns[wanted] += 1
        self._allow_for_change(before)
        self.judgement = judge(evidence)
        return True

    def confirm(self, wanted: np.ndarray, chance: float) -> None:
        """Replace some experiments by longer ones at half the step, on fresh noise."""
        wanted = wanted & self.evidence.records["sound"]
        before = replace(self.evidence, records=self.evidence.records.copy())
        self._run(wanted, confirming(self.efforts))
        self._allow_for_change(before)
        self.evidence.chance[wanted] = min(chance, CHANCE)
        self.judgement = judge(self.evidence)

    def _allow_for_change(self, before: Evidence) -> None:
        """Where two runs contradict each other, the later is not believed to within that gap."""
        records = self.evidence.records
        for measure in MEASURES:
            old, new = before.interval(measure), self.evidence.interval(measure)
            with np.errstate(invalid="ignore"):
                gap = np.fmax(np.fmax(new.low - old.high, old.low - new.high), 0)
            for side in ("_below", "_above"):
                records[measure + side] += gap

    def _open_answers(self, fates: bool) -> tuple[np.ndarray, np.ndarray]:
        evidence, judgement = self.evidence, self.judgement
        rate, records = evidence.interval("rate"), evidence.records
        unsigned = evidence.absent & ~_has_sign(rate)
        wanted = judgement.doubted.any(axis=2)
        wanted |= judgement.to_repeat.any(axis=2) & (evidence.reruns == 0)
        wanted &= fates
        unclear = unsigned & wanted[..., None]

        slots = home_slots(evidence, judgement)
        point, species = np.nonzero(slots != NO_FACE)
        home = point, slots[point, species], species
        slow = np.maximum(records["rate_below"], records["rate_above"])
        unclear[home] |= (unsigned | (slow > SLOW_SHARE * np.abs(rate.value)))[home]
        # A rate that is 0 to rounding on every path stays so in any run.
        with np.errstate(invalid="ignore"):
            error = np.abs(rate.value) + records["rate_se"] + slow + records["rate_step"]
            nil = evidence.absent & (error * records["window"][..., None] < 1e-6)
        wanted &= ~(nil.any(axis=2) & ~(unclear & ~nil).any(axis=2) & self._is_at_rest())
        unclear &= ~nil
        return wanted | unclear.any(axis=2), np.stack([unclear, np.zeros_like(unclear)])

    def _is_at_rest(self) -> np.ndarray:
        records = self.evidence.records
        return ~(records["fading"] | records["escaping"] | records["unexplored"]).any(axis=2)

    def _run(self, wanted: np.ndarray, efforts: np.ndarray) -> None:
        point, slot = np.nonzero(wanted)
        if not len(point):
            return
        rows = self._rows(point, slot)
        kinds, kind_of = np.unique(efforts[point, slot], return_inverse=True)
        groups = [kind_of == kind for kind in range(len(kinds))]
        needs = [
            Need(experiment_of(self.study, kind), rows[group], 1)
            for kind, group in zip(kinds.tolist(), groups, strict=True)
        ]
        for group, found in zip(groups, self.records(needs), strict=True):
            self.evidence.records[point[group], slot[group]] = found[:, 0]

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


def parts_of(study: Study, count: int) -> Iterator[np.ndarray]:
    most = points_at_once(study)
    return (np.arange(first, min(first + most, count)) for first in range(0, count, most))


def settled_findings(
    study: Study, points: Points, records: Records, fates: bool = True
) -> np.ndarray:
    """Over (point, stage, state). The stages are before the rounds, and after them."""
    if not study.invasion_paths:
        return np.zeros((len(points), 0, len(study.model.states)), FINDING)
    parts = []
    for index in parts_of(study, len(points)):
        inquiry = Inquiry(study, points[index], records)
        first = findings_of(inquiry.evidence, inquiry.judgement)
        inquiry.settle(fates)
        parts.append(np.stack([first, findings_of(inquiry.evidence, inquiry.judgement)], axis=1))
    return np.concatenate(parts)
