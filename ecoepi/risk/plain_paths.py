"""Paths of equal weight, which are followed until they die, and what they show of the bulk."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ecoepi.risk.population import LOWEST, Population, Subject

FIRST_WINDOW, MARKS = 256, 24
# Another species that has fallen to this share of its highest level no longer counts as changing.
NEGLIGIBLE_SHARE = 1e-4
# Two windows have one law if their means and variances differ by less than chance, or than these
# shares of the deviation and of the variance. Without noise, they must agree to LEAST_CHANGE.
STANDARD_ERRORS, MEAN_TOLERANCE, VARIANCE_TOLERANCE, LEAST_CHANGE = 4.0, 0.02, 0.05, 1e-6
AGREEING_WINDOWS = 3
MEMORY = 0.1  # the share of the variance that may last from one window to the next
FEW = 0.25  # of the paths
LEAST_SURVIVORS = 32  # fewer paths would agree with anything


@dataclass(frozen=True)
class Window:
    """`levels` is over (mark, coordinate, path), and is NaN where a path has ended."""

    start: int
    marks: np.ndarray
    levels: np.ndarray

    def of_survivors(self, among: np.ndarray | bool = True) -> np.ndarray:
        return self.levels[..., ~np.isnan(self.levels[-1, 0]) & among]


@dataclass
class PlainPaths:
    """`ends` and `failed` are over (side, path). A path that goes on has the end infinity."""

    subject: Subject
    count: int
    windows: list[Window] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.population = Population(self.subject, self.count, with_twins=True)
        self.paths = np.arange(self.count)  # the path at each place
        self.ends, self.failed = np.full((2, self.count), math.inf), np.zeros((2, self.count), bool)
        self.step = 0
        self.is_random = False

    @property
    def living(self) -> np.ndarray:
        return np.asarray(self.ends[0] == math.inf)

    @property
    def have_ended(self) -> bool:
        return bool((self.ends < math.inf).all())

    def _advance_to(self, step: int) -> np.ndarray:
        """Returns the levels there, over (coordinate, path)."""
        population, paths = self.population, self.paths
        ends, failed = population.advance(step - population.step)
        self.ends[:, paths] = np.minimum(self.ends[:, paths], ends)
        self.failed[:, paths] |= failed
        found = population.coordinates()[: self.subject.present]
        levels = np.full((len(found), self.count), np.nan)
        levels[:, paths] = np.where(population.living[0], found, np.nan)
        self.is_random |= bool((found != found[:, :1]).any())
        self.is_random |= bool(population.sides[0].clock_rates().any())
        if 0 < len(kept := np.flatnonzero(population.living.any(axis=0))) < len(population):
            self.paths = np.empty(len(kept), int)
            self.paths[population.resample(kept)] = paths[kept]
        return levels

    def run_until(self, step: int) -> None:
        """Add a window. Its marks are uneven, so that they cannot all fall in one season."""
        shares = np.append(np.arange(1, MARKS) - self.subject.random.random(MARKS - 1), MARKS)
        marks = 2 * np.ceil((self.step + shares / MARKS * (step - self.step)) / 2).astype(int)
        levels = [self._advance_to(mark) for mark in marks.tolist() if not self.have_ended]
        self.windows.append(Window(self.step, marks[: len(levels)], np.array(levels)))
        self.step = int(marks[-1])

    def double(self) -> None:
        """Go on for as long again. The windows are whole seasons."""
        period = self.subject.period or 1
        self.run_until(2 * self.step or round(period * math.ceil(FIRST_WINDOW / period)))

    def _deaths_and_exposure(self, window: Window) -> tuple[int, float]:
        ends, start, stop = self.ends[0], window.start, window.marks[-1]
        exposure = (np.minimum(ends, stop) - start).clip(0).sum()
        return int(((start < ends) & (ends <= stop)).sum()), float(exposure)

    def steps_to_finish(self) -> float:
        """The path-steps until all have died, at the hazard of the last window."""
        deaths, exposure = self._deaths_and_exposure(self.windows[-1])
        return float(self.living.sum() * exposure / deaths) if deaths > 1 else math.inf

    def _has_the_last_hazard(self, window: Window) -> bool:
        """Paths that die within a window are not among its survivors, whose law is compared."""
        deaths, exposure = self._deaths_and_exposure(window)
        later, longer = self._deaths_and_exposure(self.windows[-1])
        expected = (later + 1) * exposure / longer
        return bool(deaths <= expected + STANDARD_ERRORS * math.sqrt(2 * expected + 1))

    @property
    def floors(self) -> np.ndarray:
        """Over (coordinate, 1): the level below which another species is negligible."""
        highest = np.fmax.reduce([np.fmax.reduce(w.levels, axis=(0, 2)) for w in self.windows])
        is_other = self._is_species & (np.arange(len(highest)) > 0)
        return np.where(is_other, highest + math.log(NEGLIGIBLE_SHARE), -math.inf)[:, None]

    def floored(self, levels: np.ndarray) -> np.ndarray:
        """`levels` is over (..., coordinate, path)."""
        return np.maximum(levels, self.floors)

    def without_the_dying(self) -> np.ndarray | None:
        """A survivor's point without the species that are negligible and still falling, if any."""
        states = self.subject.states
        levels, floors = self.windows[-1].of_survivors(), self.floors
        falls = levels[0] - levels[-1]
        error = falls.std(axis=1) / falls.shape[1] ** 0.5
        is_falling = falls.mean(axis=1) > STANDARD_ERRORS * error
        is_at_zero = (levels[-1] == LOWEST).all(axis=1)
        is_gone = (levels <= floors).all(axis=(0, 2)) & (is_falling | is_at_zero)
        gone = np.compress(is_gone[: len(states)] & (self.subject.point[states] > 0), states)
        point = self.population.points()[self.population.living[0]][0]
        point[gone] = 0
        return point if len(gone) else None

    def relaxation_time(self) -> float:
        """About how long noise takes to carry the quickest coordinate across the bulk."""
        first, last = self.windows[0], [w for w in self.windows if w.of_survivors().size][-1:]
        if not last or not first.of_survivors().size:
            return math.inf
        spread = self.floored(last[0].of_survivors()).var(axis=2).mean(axis=0)
        noise = np.diff(first.of_survivors(), axis=0).var(axis=2).sum(axis=0) / np.ptp(first.marks)
        is_moving = (spread > LEAST_CHANGE**2) & (noise > 0)
        return float(np.min(spread[is_moving] / noise[is_moving], initial=math.inf))

    @property
    def _bulk(self) -> np.ndarray:
        """A few paths that have lost a species are in a trap, and no part of the bulk."""
        first, last = (self.windows[k].levels[k, self._is_species] for k in (0, -1))
        has_lost = ((last == LOWEST) & (first > LOWEST)).any(axis=0)
        return np.asarray(~has_lost | (has_lost.sum() > FEW * self.living.sum()))

    def settling_times(self) -> np.ndarray:
        """For each coordinate, the time from which its law has stayed the same, or infinity."""
        times = np.full(self.windows[0].levels.shape[1], math.inf)
        if self.living.sum() < LEAST_SURVIVORS or len(self.windows) < AGREEING_WINDOWS:
            return times
        bulk = self._bulk
        *earlier, last = levels = [self.floored(w.of_survivors(bulk)) for w in self.windows]
        least = LEAST_CHANGE * np.max([np.abs(z).max(axis=(0, 2)) for z in levels], axis=0)
        least = np.maximum(least, LEAST_CHANGE * self._is_species)
        before = self.floored(self.windows[-2].levels[..., self.living & bulk])
        agrees = _forget(before, last, least)
        for back, z in enumerate(earlier[::-1], 2):
            agrees &= _have_one_law(z, last, least)
            agrees[0] &= self._has_the_last_hazard(self.windows[-back])
            if back >= AGREEING_WINDOWS:
                times[agrees] = max(self.windows[-back].start, self.windows[0].marks[-1] / 2)
        return times

    @cached_property
    def _is_species(self) -> np.ndarray:
        dynamics = self.subject.dynamics
        of_states = [j < dynamics.species for j in self.subject.states]
        return np.array(of_states + [False] * len(dynamics.chain or ()))

    def is_in_the_bulk(self, levels: np.ndarray) -> np.ndarray:
        """Whether each of some other walkers is among the paths of the last window."""
        bulk = self.floored(self.windows[-1].of_survivors(self._bulk))
        low, high = np.quantile(bulk, [0.02, 0.98], axis=(0, 2))[..., None]
        slack, levels = 10 * LEAST_CHANGE * (1 + np.abs(high)), self.floored(levels)
        return np.asarray(((low - slack <= levels) & (levels <= high + slack)).all(axis=0))


def _forget(early: np.ndarray, late: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Whether a path's level in one window says nothing of the next. If it does, the paths have
    parted into states with hazards of their own."""
    before, after = (
        means - means.mean(axis=1, keepdims=True)
        for means in (early.mean(axis=0), late.mean(axis=0))
    )
    return np.asarray((before * after).mean(axis=1) <= MEMORY * late.var(axis=(0, 2)) + least**2)


def _have_one_law(early: np.ndarray, late: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Over (coordinate,). Both windows are over (mark, coordinate, path)."""
    mean, variance = late.mean(axis=(0, 2), keepdims=True), late.var(axis=(0, 2))
    tolerances = MEAN_TOLERANCE * variance**0.5 + least, VARIANCE_TOLERANCE * variance + least**2
    agrees = np.ones(len(variance), bool)
    for power, tolerance in enumerate(tolerances, 1):
        before, after = ((z - mean) ** power for z in (early, late))
        scatter = sum(u.mean(axis=0).var(axis=1) / u.shape[2] for u in (before, after))
        # Seasons and cycles move all paths alike, and that shows from one mark to the next.
        jitter = sum((np.diff(u.mean(axis=2), axis=0) ** 2).mean(axis=0) for u in (before, after))
        change = after.mean(axis=(0, 2)) - before.mean(axis=(0, 2))
        allowed = STANDARD_ERRORS * np.sqrt(scatter + jitter / (2 * MARKS)) + tolerance
        agrees &= np.abs(change) <= allowed
    return agrees
