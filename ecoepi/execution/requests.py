"""A *run* is one kind of simulation, which gives one *record* for each point and path. A
*request* asks for some records, and is cut into batches, each of which is one task.
"""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Protocol, Self

import numpy as np

from ecoepi.solver.integrate import Stepper
from ecoepi.study.study import Study

# Raise this with any change that alters a record's numbers, in the solver or in a run.
KERNEL_VERSION = 8
# Raise this with any change to how an invasion graph, a fate or a verdict is reached.
VERDICT_VERSION = 5
COUNTS = ("steps", "burn_in", "stride")  # the fields of a run that count steps
TASK_STEPS = 4 * 10**8  # the fewest path-steps that are worth a task; about 1 s of one core


@dataclass(frozen=True)
class Run(ABC):
    """One kind of simulation.

    Its fields are everything that decides a record, apart from the point and the path's number.
    """

    stepper: Stepper
    steps: int

    may_be_assumed = False  # whether a record of zeros may stand for one that is yet to be made
    least_paths = 16  # the fewest paths that are worth a task of their own

    @property
    def least_steps(self) -> int:
        return TASK_STEPS

    @property
    def settings(self) -> list[object]:
        return [getattr(self, field.name) for field in fields(self)[1:] if field.compare]

    @property
    def digest(self) -> str:
        s = self.stepper
        text = repr(
            (KERNEL_VERSION, s.dynamics.digest, s.scheme, s.dt, s.threshold, s.seed, self.settings)
        )
        text += s.draws.digest if s.draws else ""
        return f"{type(self).__name__.lower()}-{hashlib.sha256(text.encode()).hexdigest()[:32]}"

    @property
    def cost(self) -> int:
        """The approximate number of path-steps behind one record."""
        return self.steps

    def finer(self, halvings: int) -> Self:
        """The same run with its step halved that often. It is recorded at the same times."""
        stepper = replace(self.stepper, dt=self.stepper.dt / 2**halvings)
        counts = {name: getattr(self, name) << halvings for name in COUNTS if hasattr(self, name)}
        return replace(self, stepper=stepper, **counts)

    def after(self, earlier: np.ndarray) -> Self:
        """The run for the points of one task, which is given their records of an earlier run."""
        return self

    @property
    @abstractmethod
    def dtype(self) -> np.dtype: ...

    @abstractmethod
    def compute(self, points: np.ndarray, paths: range) -> np.ndarray:
        """Simulate the paths at the points, and return their records over (point, path)."""


def stepper_of(study: Study) -> Stepper:
    """That of the study's ensemble."""
    given = study.extinction_threshold
    threshold = tuple(given.values()) if isinstance(given, Mapping) else given
    numerics = study.scheme, study.dt, threshold, study.seed
    return Stepper(study.dynamics, *numerics, bool(study.design), study.draws)


def model_stepper(study: Study) -> Stepper:
    """One for the model at the points' own values, which follows nothing else."""
    return replace(stepper_of(study), dynamics=study.model.dynamics, draws=None)


# The largest batch, in path-steps, takes about 30 s of one core. Within that limit, a request is
# cut into about TASKS tasks.
LARGEST_BATCH = 10**10
TASKS = 1000
BATCH_BYTES = 16 * 2**20
LANES = 16  # fills the blocks of any worker's CPU
# A batch is shaped so that this many points can share their random draws, which unshared are a
# third of the work.
SHARING_POINTS = 768


class Points(Protocol):
    """A grid, or an array of rows."""

    def __len__(self) -> int: ...

    def __getitem__(self, index: np.ndarray, /) -> np.ndarray: ...


@dataclass(frozen=True)
class Request:
    """A request for the first `paths` records of a run at some points."""

    run: Run
    points: Points
    paths: int
    # For a run that goes on from another, that one's record at each point. It follows from the
    # point and this run's fields, so it is no part of a key in the cache.
    earlier: Points | None = None

    def run_at(self, index: np.ndarray) -> Run:
        return self.run if self.earlier is None else self.run.after(self.earlier[index])

    @property
    def cost(self) -> int:
        return self.run.cost * len(self.points) * self.paths

    @property
    def bytes(self) -> int:
        return self.run.dtype.itemsize * len(self.points) * self.paths


# A function that gives the records of each request, over (point, path).
Records = Callable[[Sequence[Request]], list[np.ndarray]]


def usual_steps(request: Request) -> int:
    """The number of path-steps that one batch of this request should have."""
    return min(max(request.cost // TASKS, request.run.least_steps), LARGEST_BATCH)


def batches(
    request: Request, index: np.ndarray, paths: range, batch_steps: int | None = None
) -> Iterator[tuple[np.ndarray, range]]:
    """Yield each batch's points and paths. Together the batches cover `index` and `paths`."""
    run = request.run
    steps = batch_steps or usual_steps(request)
    records = max(1, min(steps // run.cost, BATCH_BYTES // run.dtype.itemsize))
    widest = max(records // min(len(index), SHARING_POINTS), run.least_paths)
    width = LANES * math.ceil(len(paths) / math.ceil(len(paths) / widest) / LANES)
    for first in range(0, len(paths), width):
        part = paths[first : first + width]
        across = max(1, LANES // len(part)) if run.dtype.itemsize * LANES < BATCH_BYTES else 1
        count = max(records // len(part), across if len(part) > 1 else 1)
        count = math.ceil(len(index) / math.ceil(len(index) / count))  # to even out the batches
        count += -count % LANES * (count > 4 * LANES)  # so that large batches leave no lanes empty
        for start in range(0, len(index), count):
            yield index[start : start + count], part
