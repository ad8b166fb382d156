"""Experiments on the faces of some points, each of which can be run again with more effort."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from ecoepi.analysis.evidence import CHANCE, Evidence
from ecoepi.inquiry.effort import EFFORT, confirming, next_efforts
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.faces import NO_FACE, Faces
from ecoepi.runs.batches import Need, Records
from ecoepi.runs.experiments import MEASURES, NUMBERS, record_type
from ecoepi.study.study import Study


class Series(ABC):
    """An experiment for each face of some points. Arrays are over (point, slot)."""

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
        self.spent = faces.absent == NO_FACE  # the experiments that must not be run again

    @abstractmethod
    def _rows(self, point: np.ndarray, slot: np.ndarray) -> np.ndarray:
        """The rows from which the experiments at those points and slots start."""

    @abstractmethod
    def _need(self, effort: tuple[int, ...], rows: np.ndarray) -> Need: ...

    @abstractmethod
    def _conclude(self) -> None:
        """Bring what follows from the evidence up to date."""

    def another_round(self, wanted: np.ndarray, unclear: np.ndarray) -> bool:
        """Rerun the `wanted` experiments that have rounds left, and return whether there were any.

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
        too_long = wanted & records["overflowed"] & before.records["sound"]
        records[too_long], self.spent = before.records[too_long], self.spent | too_long
        self.efforts[wanted & ~too_long] = efforts[wanted & ~too_long]
        evidence.reruns[wanted] += 1
        self._allow_for_change(before)
        self._conclude()
        return True

    def confirm(self, wanted: np.ndarray, chance: float) -> None:
        """Replace some experiments by longer ones at half the step, on fresh noise."""
        wanted = wanted & self.evidence.records["sound"]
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
        needs = [
            self._need(kind, rows[group])
            for kind, group in zip(kinds.tolist(), groups, strict=True)
        ]
        for group, found in zip(groups, self.records(needs), strict=True):
            self.evidence.records[point[group], slot[group]] = found[:, 0]
