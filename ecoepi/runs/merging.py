"""Whether paths from far-apart starts come together, when they are driven by the same noise."""

from dataclasses import dataclass

import numpy as np

from ecoepi.engine.integrate import integrate
from ecoepi.engine.layout import Status
from ecoepi.model.faces import starts_on_face
from ecoepi.runs.runs import Run

STARTS = 16
BELOW, ABOVE = 1e-4, 1e2  # the least and the greatest start of a species, over its usual size
WIDE = 10.0  # a variable starts up to this many times its usual size to either side
CLOSE = 1e-4  # the largest gap of merged paths: in ln x, or over the spread of a variable's starts


@dataclass(frozen=True)
class Merging(Run):
    """A run that records whether the paths from STARTS different starts end together.

    A row is a point, and then the usual size of each state.
    """

    least_paths = 1
    least_steps = 5 * 10**7

    @property
    def cost(self) -> int:
        return self.steps * STARTS

    @property
    def dtype(self) -> np.dtype:
        return np.dtype([("merged", "?")])

    def compute(self, points: np.ndarray, paths: range) -> np.ndarray:
        dynamics = self.stepper.dynamics
        n, species = dynamics.states, dynamics.species
        starts = self._starts(points[:, :-n], points[:, -n:])
        result = integrate(
            self.stepper, starts.reshape(-1, starts.shape[2]), range(1), [self.steps]
        )
        spread = np.ptp(starts[..., species:n], axis=1, keepdims=True)
        ends = result.logs(0).clip(-1e300).reshape(len(points), STARTS, n)
        ends[..., species:] = result.mantissa.reshape(ends.shape)[..., species:] / (spread + 1e-300)
        # A start at which the equations are undefined, such as a share above 1, is not a real one.
        status = result.status.reshape(len(points), STARTS)
        sound, unreal = status == Status.SOUND, status == Status.UNDEFINED
        gap = np.fmax.reduce(ends, axis=1) - np.fmin.reduce(ends, axis=1)
        records = np.zeros((len(points), 1), self.dtype)
        enough = (sound | unreal).all(axis=1) & (sound.sum(axis=1) >= STARTS // 4)
        records["merged"][:, 0] = enough & (gap < CLOSE).all(axis=1)
        return records

    def _starts(self, points: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The starts, over (point, start, column).

        The first is the point's own, and all have the point's conserved totals.
        """
        dynamics = self.stepper.dynamics
        n, species = dynamics.states, dynamics.species
        random = np.random.default_rng(0)
        # After the point's own start come the two corners where all states are lowest and highest.
        # Over the other starts, each state takes every level once, in random order.
        inner = [random.permutation(np.linspace(0, 1, STARTS - 3)) for _ in range(n)]
        levels = np.vstack([np.zeros((2, n)), np.ones(n), np.column_stack(inner)])
        near = sizes[:, None] * BELOW * (ABOVE / BELOW) ** levels
        reach = WIDE * np.where(sizes > 0, sizes, 1.0)[:, None] * (2 * levels - 1)
        near[..., species:] = (points[:, None, :n] + reach)[..., species:]
        near[:, 0] = points[:, :n]
        rows, nobody = np.repeat(points, STARTS, axis=0), np.zeros((near.size // n, species), bool)
        moved, possible = starts_on_face(dynamics, rows, nobody, nobody, near.reshape(-1, n))
        return np.where(possible[:, None], moved, rows).reshape(len(points), STARTS, -1)
