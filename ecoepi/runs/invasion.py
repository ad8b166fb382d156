"""Invasion runs: each species' growth rate when rare, after Hening and Nguyen (arXiv:1704.06984).

The first PILOT paths settle who is held rare, fit a control variate, and say whether more paths
are needed. So a path's record does not depend on how many paths there are.
docs/method-invasion.md has the reasoning.

Here an *experiment* is one point with one invading species.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ecoepi.model.absence import never_present
from ecoepi.model.faces import as_bits, least_faces, starts_on_face
from ecoepi.model.seasons import periods
from ecoepi.runs.controls import regime_controls, subtract_control
from ecoepi.runs.rare_drift import RareDrift
from ecoepi.runs.rarity import choose_rarity
from ecoepi.runs.runs import PILOT, WindowedRun
from ecoepi.study.study import Study

RATES = ("invasion_rate", "invasion_rate_trend", "invasion_rate_step")
# A rate whose standard error is a smaller share of it has a sure sign, and moves a boundary
# beside it by about that share of an edge of the grid.
PRECISE = 0.01


@dataclass(frozen=True)
class Invasion(WindowedRun):
    """A run that measures invasion rates.

    A path that was not run has NaN for its rates, and 0 for its `rare_set`.
    """

    grows: bool = False  # if set, later paths are run only where the pilot's rate is imprecise

    # Tasks are large, because every task runs the pilot, and only the points of one task can share
    # a simulation of their residents.
    least_paths = 256
    least_steps = 15 * 10**8

    @classmethod
    def of(cls, study: Study) -> Self:
        return replace(super().of(study), grows=study.invasion_grows)

    @property
    def cost(self) -> int:
        return self.steps * self.stepper.dynamics.species // (3 if self.grows else 1) + 1

    @property
    def dtype(self) -> np.dtype:
        shape = (self.stepper.dynamics.states,)
        return np.dtype([*((name, "<f8", shape) for name in RATES), ("rare_set", "<i8", shape)])

    @np.errstate(invalid="ignore")
    def compute(self, points: np.ndarray, paths: range) -> np.ndarray:
        records = np.zeros((len(points), len(paths)), self.dtype)
        for name in RATES:
            records[name] = np.nan
        burn_ins = self.burn_ins(points)
        for burn_in in np.unique(burn_ins).tolist():
            part = records[alike := burn_ins == burn_in]
            replace(self, burn_in=burn_in).measure_rates(points[alike], paths, part)
            records[alike] = part
        return records

    def burn_ins(self, points: np.ndarray) -> np.ndarray:
        """The burn-in of each point, in steps.

        It is lengthened so that the window holds whole periods of the seasons, and if possible so
        that each half of the window does.
        """
        window, period = self.steps - self.burn_in, periods(self.stepper.dynamics, points)[:, 2]
        period = np.where((period > 0) & np.isfinite(period), period / self.stepper.dt, 2 * window)
        whole = np.floor(window / period + 1e-9)
        steps = np.round(np.where(whole > 1, whole - whole % 2, whole) * period).astype(int)
        return self.steps - np.where(steps > 1, steps, window)

    def measure_rates(self, points: np.ndarray, paths: range, records: np.ndarray) -> None:
        """Fill in `records`, with one experiment for each point and species that can be rare."""
        dynamics, t_end = self.stepper.dynamics, self.steps * self.stepper.dt
        sets = least_faces(dynamics, points, t_end, np.zeros((len(points), dynamics.species), bool))
        point, species = np.nonzero(sets.any(axis=2))
        if not len(point):
            return
        invader, rarity = np.eye(dynamics.species, dtype=bool)[species], sets[point, species] * 1
        # The invader needs a start above 0, and so does a resident that only it would feed.
        never = never_present(dynamics, points, t_end)[point] & ~invader
        pilot = RareDrift(self, range(PILOT))
        starts = starts_on_face(dynamics, points[point], rarity > 0, never)[0]
        # A rate that depends on no resident is the same whoever else is rare.
        if (own := ~(pilot.is_constant(starts, rarity) & invader).any(axis=1)).any():
            chosen = choose_rarity(pilot, points[point[own]], rarity[own], never[own])
            starts[own], rarity[own] = chosen

        def drift_of(drift: RareDrift, index: np.ndarray) -> np.ndarray:
            found = drift(starts[index], rarity[index], invader[index])
            return found[np.arange(len(index)), :, :, species[index], None]

        def keep(index: np.ndarray, own: range, values: dict[str, np.ndarray]) -> None:
            """Store values over (experiment, path), for the experiments `index` and paths `own`."""
            first, stop = max(paths.start, own.start), min(paths.stop, own.stop)
            values["rare_set"] = np.tile(as_bits(rarity[index] > 0)[:, None], len(own))
            for name, found in values.items() if first < stop else ():
                place = point[index], slice(first - paths.start, stop - paths.start), species[index]
                records[name][place] = found[:, first - own.start : stop - own.start]

        drift = drift_of(pilot, each := np.arange(len(point)))
        rates = self.controlled(drift, pilot.brownian, starts, range(0))
        if paths.start < PILOT:  # for an order 1 scheme, what doubling the step does is its bias
            coarse = self.average(drift_of(RareDrift(self, range(PILOT), -1), each), -1)[0]
            change = (coarse - self.average(drift)[0])[..., 0]
            keep(each, range(PILOT), rates | {"invasion_rate_step": change})
        index = np.flatnonzero(~(self.grows & _is_precise(rates["invasion_rate"])))
        if len(index) and (later := range(max(paths.start, PILOT), paths.stop)):
            more = RareDrift(self, later)
            drift = np.hstack([drift[index], drift_of(more, index)])
            brownian = np.vstack([pilot.brownian, more.brownian])
            rates = self.controlled(drift, brownian, starts[index], later)
            keep(index, later, {name: own[:, PILOT:] for name, own in rates.items()})

    def controlled(
        self, drift: np.ndarray, brownian: np.ndarray, starts: np.ndarray, later: range
    ) -> dict[str, np.ndarray]:
        """The rate and its trend, over (experiment, path), for the pilot and the `later` paths."""
        rates, controls = [own[..., 0] for own in self.average(drift)], self.average(brownian)
        for alike, shares in regime_controls(self, starts, later):
            for i, own in enumerate(controls):
                own = own if shares is None else np.hstack([own, shares[i]])
                rates[i][alike] = subtract_control(rates[i][alike], own)
        return dict(zip(RATES, rates, strict=False))


def _is_precise(rates: np.ndarray) -> np.ndarray:
    """Whether the pilot gives each experiment's rate within PRECISE. False if a path failed."""
    rates = np.ascontiguousarray(rates)
    return rates.std(axis=1, ddof=1) / np.sqrt(PILOT) <= PRECISE * np.abs(rates.mean(axis=1))
