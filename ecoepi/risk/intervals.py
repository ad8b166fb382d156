"""Estimates of a positive quantity from independent replicates, with their 95% intervals."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from ecoepi.ensemble.estimates import student
from ecoepi.solver.integrate import Stepper

ONE_SIDED = 0.025
# By Markov's inequality, an unbiased estimate is this many times the truth with a chance of at most
# ONE_SIDED.
IMPLAUSIBLE = 1 / ONE_SIDED
WIDEST = 4.0  # the ratio of an interval's ends, beyond which they are given as bounds alone
FEWEST_PAIRS = 2.5  # that must carry the means, for their scatter to say anything
LARGEST_BIAS = 0.3  # in the logarithm


class StepTooLong(Exception):
    """The step's bias is too large to be corrected for, or splitting cannot keep up with it."""

    def __init__(self, halvings: int) -> None:
        self.halvings = halvings


class Estimate(NamedTuple):
    """If the value is NaN, then only the bounds are known."""

    value: float
    low: float
    high: float

    @property
    def half_width(self) -> float:
        """As a share of the value. It is infinite for mere bounds."""
        return (self.high - self.low) / (2 * self.value) if 0 < self.value < math.inf else math.inf

    def times(self, other: Self) -> Self:
        """The product with an independent estimate. Relative errors add in quadrature."""
        value, low, high = (a * b for a, b in zip(self, other, strict=True))
        if 0 < low <= value <= high < math.inf:
            down, up = np.hypot(*(np.log(np.divide(u[1:], u.value)) for u in (self, other)))
            low, high = value * math.exp(-down), value * math.exp(up)
        return type(self)(value, low, high)

    def mapped(self, monotone: Callable[[np.ndarray], np.ndarray]) -> Self:
        with np.errstate(divide="ignore"):
            value, *ends = monotone(np.array(self, float)).tolist()
        return type(self)(value, min(ends), max(ends))


class Replicates(NamedTuple):
    """Unbiased estimates of one quantity, and the share of the effort that went into each."""

    values: np.ndarray
    shares: np.ndarray

    @classmethod
    def equal(cls, values: np.ndarray) -> Self:
        return cls(values, np.full(len(values), 1 / len(values)))

    @property
    def mean(self) -> float:
        return float((self.shares * self.values).sum())

    @property
    def carriers(self) -> float:
        """How many replicates carry the mean, by Kish's effective number."""
        parts = self.shares * self.values / self.mean if self.mean > 0 else np.array(math.inf)
        return float(1 / (parts**2).sum())

    def error(self, deviations: np.ndarray) -> float:
        """The standard error of a mean with those deviations."""
        return math.sqrt(((self.shares * deviations) ** 2).sum() / (1 - (self.shares**2).sum()))

    def margin(self, error: float, chance: float = ONE_SIDED) -> float:
        """The half-width of Student's interval, for a relative error.

        The values are about lognormal. With the coefficient of variation c, their variance is then
        known only as well as that of 1 + 8 c^2 times fewer normal ones.
        """
        count = 1 / (self.shares**2).sum()
        freedom = (count - 1) / (1 + 8 * count * error**2)
        return float(student(chance, 1 + max(round(freedom), 2)) * error)

    def estimate(self, bias: "Bias", chance: float = ONE_SIDED) -> Estimate:
        """The interval is on a logarithmic scale, and is moved up for the skewness that this
        leaves in lognormal values (Johnson 1978)."""
        if (mean := self.mean) <= 0:
            return Estimate(0.0, 0.0, math.inf)
        margin = min(self.margin(error := self.error(self.values / mean - 1), chance), 100)
        shift = min((margin**2 + error**2) / 2, margin / 4)
        low, high = mean * math.exp(shift - margin), mean * math.exp(shift + margin)
        return bias.removed_from(Estimate(mean, low, high))


class Bias(NamedTuple):
    """The step's bias in the logarithm of an estimate, and the half-width of its interval."""

    size: float = 0.0
    margin: float = 0.0

    @classmethod
    def between(cls, fine: Replicates, coarse: Replicates, stepper: Stepper) -> Self:
        """From the same replicates at a step and at twice that step, by Richardson's rule."""
        if min(fine.carriers, coarse.carriers) < FEWEST_PAIRS:
            return cls(0.0, 0.0 if fine.mean == coarse.mean else math.inf)
        margin = fine.margin(fine.error(coarse.values / coarse.mean - fine.values / fine.mean))
        times = 3 if stepper.scheme == "taylor15" else 1  # whose weak order is 2
        return cls(math.log(coarse.mean / fine.mean) / times, margin / times)

    def check(self, precision: float) -> None:
        """What `removed_from` allows for must leave room to reach the precision."""
        if abs(self.size) - self.margin > min(LARGEST_BIAS, 1.2 * precision):
            # A large bias may be far from proportional to the step, so it is approached in stages.
            raise StepTooLong(halvings=1 if abs(self.size) < 2 * LARGEST_BIAS else 2)

    def removed_from(self, estimate: Estimate) -> Estimate:
        """A quarter of the bias is allowed for its not being quite proportional to the step."""
        value, low, high = estimate
        if not 0 < low <= high < math.inf:
            return estimate
        down, up = (
            min(math.hypot(math.log(ratio), self.margin) + abs(self.size) / 4, 100)
            for ratio in (value / low, high / value)
        )
        value *= math.exp(-self.size)
        return Estimate(value, value * math.exp(-down), value * math.exp(up))
