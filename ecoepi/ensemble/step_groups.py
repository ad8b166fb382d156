"""Run each point at its own step. The points with the same step form a *group*."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from ecoepi.ensemble.step_selection import trial_request
from ecoepi.execution.batching import BATCH_BYTES
from ecoepi.execution.cache import Extract, Piece, grouped
from ecoepi.execution.cache_index import CacheIndex, Keys
from ecoepi.execution.executor import Executor
from ecoepi.execution.requests import Points, Readable, Request, among
from ecoepi.study.study import Study


@dataclass(frozen=True)
class Subset:
    points: Points
    index: np.ndarray

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, index: np.ndarray, /) -> np.ndarray:
        return self.points[self.index[index]]

    def among(self, index: np.ndarray, /) -> Points:
        return among(self.points, self.index[index])


def trials_at(study: Study, points: Points, executor: Executor) -> CacheIndex:
    """The trials of the step. Those that the cache lacks are run."""
    executor.fill([trials := executor.survey(trial_request(study, points))])
    return trials


@dataclass(frozen=True)
class Steps:
    """The steps of some points."""

    halvings: np.ndarray

    @classmethod
    def of(cls, study: Study, points: Points, executor: Executor) -> "Steps":
        def chosen() -> Steps:
            trials = executor.read(trials_at(study, points, executor), "halvings")
            return cls(trials["halvings"][:, 0].astype(np.int8))

        if not study.chooses_dt:
            return cls(np.zeros(len(points), np.int8))
        return executor.once(("steps", trial_request(study, points).run.digest), points, chosen)

    @cached_property
    def groups(self) -> dict[int, np.ndarray]:
        """The points' places, for each number of halvings."""
        return dict(grouped(self.halvings))

    def split(self, request: Request) -> list[Request]:
        """The request of each group."""

        def earlier(group: np.ndarray, index: np.ndarray) -> Readable:
            assert request.earlier
            return request.earlier(group[index])

        return [
            Request(
                request.run.finer(k),
                Subset(request.points, group),
                request.paths,
                partial(earlier, group) if request.earlier else None,
            )
            for k, group in self.groups.items()
        ]


@dataclass(frozen=True)
class Grouped:
    """Where the cache holds a request's records, with each point at its own step."""

    steps: Steps
    indexes: Sequence[CacheIndex]  # one for each group
    fields: Sequence[str] = ()  # as in `Extract`

    @classmethod
    def of(cls, study: Study, request: Request, executor: Executor) -> "Grouped":
        def surveyed() -> Grouped:
            steps = Steps.of(study, request.points, executor)
            return cls.at(steps, request, executor.keys_of(request.points), executor)

        trial = trial_request(study, request.points).run
        what = "groups", trial.digest, request.run.digest, request.paths
        return executor.once(what, request.points, surveyed)

    @classmethod
    def at(cls, steps: Steps, request: Request, keys: Keys, executor: Executor) -> Self:
        parts = zip(steps.split(request), steps.groups.values(), strict=True)
        return cls(steps, [executor.survey(part, keys.among(group)) for part, group in parts])

    def only(self, *fields: str) -> Self:
        return replace(self, fields=fields)

    def points_at_once(self, most: int) -> int:
        return max(1, min(most, 2 * BATCH_BYTES // self.indexes[0].request.run.dtype.itemsize))

    def locate(self, index: np.ndarray) -> Extract:
        pieces, request = list[Piece](), self.indexes[0].request
        for (k, group), cached in zip(self.steps.groups.items(), self.indexes, strict=True):
            if len(here := np.flatnonzero(self.steps.halvings[index] == k).astype(np.int32)):
                pieces += cached.pieces(np.searchsorted(group, index[here]), here)
        return Extract(request.run.dtype, (len(index), request.paths), pieces, self.fields)
