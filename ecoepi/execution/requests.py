"""A *run* is one kind of simulation, which gives one *record* for each point and path. A
*request* asks for some records, and is cut into batches, each of which is one task.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Protocol, Self

import numpy as np

from ecoepi.solver.integrate import Stepper
from ecoepi.study.study import Study

# Raise this with any change that alters a record's numbers, in the solver or in a run.
KERNEL_VERSION = 9
# Raise this with any change to how an invasion graph, a fate or a verdict is reached.
VERDICT_VERSION = 5
COUNTS = ("steps", "burn_in", "stride")  # the fields of a run that count steps
TASK_STEPS = 4 * 10**8  # the fewest path-steps that are worth a task; about 1 s of one core
LANES = 16  # fills the blocks of any worker's CPU
SHARED_POINTS = 5000  # from this many, the workers also find, reduce and tabulate the points


@dataclass(frozen=True)
class Run(ABC):
    """One kind of simulation.

    Its fields are everything that decides a record, apart from the point and the path's number.
    """

    stepper: Stepper
    steps: int

    may_be_assumed = False  # whether a record of zeros may stand for one that is yet to be made
    has_rounds = False  # whether some points take far longer than `cost` foretells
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


class Selectable(Protocol):
    """Points whose rows are worked out when they are asked for, such as a grid."""

    def __len__(self) -> int: ...

    def __getitem__(self, index: np.ndarray, /) -> np.ndarray: ...

    def among(self, index: np.ndarray, /) -> "Points":
        """Some of them, in a form that is small enough to send to a worker."""


Points = Selectable | np.ndarray


def among(points: Points, index: np.ndarray) -> Points:
    return points[index] if isinstance(points, np.ndarray) else points.among(index)


def rows_of(points: Points) -> np.ndarray:
    return points[np.arange(len(points))]


class Readable(Protocol):
    def read(self) -> np.ndarray: ...


@dataclass(frozen=True)
class Batch:
    """The work of one task."""

    run: Run
    points: Points
    paths: range
    earlier: Readable | None

    @property
    def cost(self) -> int:
        return self.run.cost * len(self.points) * len(self.paths)

    def compute(self) -> np.ndarray:
        run = self.run.after(self.earlier.read()[:, 0]) if self.earlier else self.run
        return run.compute(rows_of(self.points), self.paths)


@dataclass(frozen=True)
class Request:
    """A request for the first `paths` records of a run at some points."""

    run: Run
    points: Points
    paths: int
    # For a run that goes on from another, this finds that one's records at some of the points. They
    # follow from the point and this run's fields, so they are no part of a key in the cache.
    earlier: Callable[[np.ndarray], Readable] | None = None

    def batch(self, index: np.ndarray, paths: range) -> Batch:
        earlier = self.earlier(index) if self.earlier else None
        return Batch(self.run, among(self.points, index), paths, earlier)

    @property
    def cost(self) -> int:
        return self.run.cost * len(self.points) * self.paths

    @property
    def bytes(self) -> int:
        return self.run.dtype.itemsize * len(self.points) * self.paths


# A function that gives the records of each request, over (point, path).
Records = Callable[[Sequence[Request]], list[np.ndarray]]
