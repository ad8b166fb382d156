"""The part of an experiment's run over which it averages, cut into segments."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

SEGMENTS = 16
SAMPLE_TIMES = 16
LEAST_STEPS = 256
GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Window:
    """The time over which an experiment averages.

    Its edges and sample marks are even numbers of steps, so that a run at twice the step has them
    too.
    """

    dt: float
    edges: np.ndarray  # of the segments
    whole_periods: bool

    @classmethod
    def of(cls, dt: float, steps: int, burn_in: float, period: float) -> Self:
        """The window of a run of `steps`, of which the share `burn_in` is left out.

        If the window can hold at least two periods, the step is shortened to divide the period.
        """
        units, unit = int(steps * (1 - burn_in)) // 2, 2
        if whole := 2 * dt <= period <= units * dt:
            unit = 2 * math.ceil(period / dt / 2 * (1 - 1e-12))
            units, dt = max(2, 2 * units // unit), period / unit
        first = max(steps // 2 * 2 - units * unit, int(steps * burn_in) // 2 * 2)
        edges = np.linspace(0, units, min(SEGMENTS, units) + 1).round().astype(int)
        return cls(dt, first + unit * edges, whole)

    @property
    def spans(self) -> np.ndarray:
        return np.diff(self.edges) * self.dt

    @property
    def length(self) -> float:
        return float(self.spans.sum())

    @property
    def sample_marks(self) -> np.ndarray:
        """The steps at which the states are sampled.

        They are unevenly spaced, so that they fall at all phases of any cycle.
        """
        places = np.arange(SAMPLE_TIMES)
        shares = (places + (places + 1) ** 2 * GOLDEN % 1) / SAMPLE_TIMES
        return self.edges[0] + 2 * (shares * (self.edges[-1] - self.edges[0]) / 2).astype(int)
