"""Run each point at its own step, which is the study's longest, halved as its trial chose."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ecoepi.runs.batches import Need, Points, Records
from ecoepi.runs.step_trial import StepTrial
from ecoepi.study.grid import SLAB_POINTS
from ecoepi.study.study import Study


@dataclass(frozen=True)
class Subset:
    points: Points
    index: np.ndarray

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, index: np.ndarray, /) -> np.ndarray:
        return self.points[self.index[index]]


def trial_need(study: Study, points: Points) -> Need:
    return Need(StepTrial.of(study), points, 1)


@dataclass(frozen=True)
class Steps:
    """The steps of some points. The points with the same step form a *group*."""

    halvings: np.ndarray

    @classmethod
    def of(cls, study: Study, points: Points, records: Records) -> "Steps":
        halvings = np.zeros(len(points), int)
        for first in range(0, len(points) * study.chooses_dt, size := 10 * SLAB_POINTS):
            index = np.arange(first, min(first + size, len(points)))
            halvings[index] = records([trial_need(study, points[index])])[0]["halvings"][:, 0]
        return cls(halvings)

    @property
    def groups(self) -> dict[int, np.ndarray]:
        """The points' places, for each number of halvings."""
        return {k: np.flatnonzero(self.halvings == k) for k in np.unique(self.halvings).tolist()}

    def split(self, need: Need) -> list[Need]:
        """The need of each group."""
        return [
            Need(need.run.finer(k), Subset(need.points, index), need.paths)
            for k, index in self.groups.items()
        ]

    def within(self, index: np.ndarray) -> list[np.ndarray]:
        """For each group, the places in it of those of the points `index` that it has."""
        return [
            np.searchsorted(own, index[self.halvings[index] == k]) for k, own in self.groups.items()
        ]

    def joined(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """The groups' records, in the order of the points."""
        if len(parts) == 1:
            return parts[0]
        return np.concatenate(parts)[np.argsort(np.argsort(self.halvings, kind="stable"))]

    def records(self, records: Records, needs: Mapping[str, Need]) -> dict[str, np.ndarray]:
        found = iter(records([own for need in needs.values() for own in self.split(need)]))
        return {name: self.joined([next(found) for _ in self.groups]) for name in needs}
