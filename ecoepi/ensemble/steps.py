"""Run each point at its own step, which is the study's longest, halved as its trial chose."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecoepi.ensemble.step_trial import StepTrial
from ecoepi.execution.requests import Points, Records, Request
from ecoepi.study.points import SLAB_POINTS
from ecoepi.study.study import Study


@dataclass(frozen=True)
class Subset:
    points: Points
    index: np.ndarray

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, index: np.ndarray, /) -> np.ndarray:
        return self.points[self.index[index]]


def trial_request(study: Study, points: Points) -> Request:
    return Request(StepTrial.of(study), points, 1)


@dataclass(frozen=True)
class Steps:
    """The steps of some points. The points with the same step form a *group*."""

    halvings: np.ndarray

    @classmethod
    def of(cls, study: Study, points: Points, records: Records) -> "Steps":
        halvings = np.zeros(len(points), int)
        for first in range(0, len(points) * study.chooses_dt, size := 10 * SLAB_POINTS):
            index = np.arange(first, min(first + size, len(points)))
            halvings[index] = records([trial_request(study, points[index])])[0]["halvings"][:, 0]
        return cls(halvings)

    @property
    def groups(self) -> dict[int, np.ndarray]:
        """The points' places, for each number of halvings."""
        return {k: np.flatnonzero(self.halvings == k) for k in np.unique(self.halvings).tolist()}

    def split(self, request: Request) -> list[Request]:
        """The request of each group."""
        return [
            Request(request.run.finer(k), Subset(request.points, index), request.paths)
            for k, index in self.groups.items()
        ]

    def within(self, index: np.ndarray) -> list[np.ndarray]:
        """For each group, the places in it of those of the points `index` that it has."""
        return [
            np.searchsorted(group, index[self.halvings[index] == k])
            for k, group in self.groups.items()
        ]

    def joined(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """The groups' records, in the order of the points."""
        if len(parts) == 1:
            return parts[0]
        return np.concatenate(parts)[np.argsort(np.argsort(self.halvings, kind="stable"))]
