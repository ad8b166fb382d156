"""Invasion runs: each species' growth rate when rare, after Hening and Nguyen (arXiv:1704.06984).

Control variates take out of each path's rate what its luck explains.

The first PILOT paths settle who is held rare, fit a control variate, and say whether more paths
are needed. So a path's record does not depend on how many paths there are.
docs/method-invasion.md has the reasoning.

Here an *invasion* is one point with one invading species.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ecoepi.ensemble.estimates import by_path, estimate
from ecoepi.ensemble.runs import PILOT, WindowedRun
from ecoepi.execution.requests import Points, Request
from ecoepi.expressions.tree import ZERO, names
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.processes import nodes_in
from ecoepi.persistence.rare_species import RareDrift, choose_rarity
from ecoepi.solver.integrate import integrate
from ecoepi.structure.absence import never_present
from ecoepi.structure.faces import as_bits, least_faces, starts_on_face
from ecoepi.structure.jacobian import Samples
from ecoepi.structure.periodic_forcing import periods
from ecoepi.study.metadata import Arrays
from ecoepi.study.study import Study
from ecoepi.tolerances import NEARLY_EQUAL

MOST_CONTROLS = 6


def regime_controls(
    run: WindowedRun, starts: np.ndarray, later: range
) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
    """Yield each group of invasions that share a chain of regimes, with its control variates.

    A control is the share of a path's time in a regime, less that regime's long-run share. It has
    mean 0, so it serves as the Brownian totals do. The controls are over (mean or trend, path,
    regime but the first), or are None if there is no chain or they cannot be used.
    """
    dynamics = run.stepper.dynamics
    if not dynamics.chain:
        yield np.arange(len(starts)), None
        return
    chain = replace(dynamics.chain, switched=())
    columns = [dynamics.states + int(name[1:]) for name in names(*nodes_in(chain))]
    _, firsts, kind_of = np.unique(starts[:, columns], True, True, axis=0)
    # The regimes do not depend on the states, so a model that stands still has the same ones.
    still = Dynamics(1, dynamics.parameters, (ZERO,), ((),), chain=chain)
    rows = np.hstack([np.ones((len(firsts), 1)), starts[firsts, dynamics.states :]])
    stepper, marks = replace(run.stepper, dynamics=still), run.marks().tolist()
    runs = [integrate(stepper, rows, batch, marks) for batch in (range(PILOT), later) if batch]
    shares, trends = run.average(np.hstack([run.regime_time for run in runs]))
    law = Samples.of(still, rows, np.zeros((len(rows), 1, 1)), np.zeros((len(rows), 1))).law
    for kind, control in enumerate(np.stack([shares - law[:, None], trends], axis=1)):
        usable = dynamics.noises + dynamics.regimes <= MOST_CONTROLS + 1
        usable &= bool(np.isfinite(control).all())
        yield np.flatnonzero(kind_of == kind), control[..., 1:] if usable else None


def subtract_control(rate: np.ndarray, control: np.ndarray) -> np.ndarray:
    """Remove from rates over (run, path) what each path's Brownian totals explain.

    The totals have mean zero. The slopes come from pilot paths other than the path at hand, so
    no bias comes in, and they are used only where they halve the variance.
    """
    noises = control.shape[1]
    if not 0 < noises <= MOST_CONTROLS or not np.isfinite(control).all():
        return rate
    adjusted, varies = rate.copy(), np.ptp(rate[:, :PILOT], axis=1) > 0
    for left_out in range(PILOT + 1):
        fitted = [path for path in range(PILOT) if path != left_out]
        targets = slice(left_out, left_out + 1 if left_out < PILOT else None)
        x, y = control[fitted] - control[fitted].mean(axis=0), np.ascontiguousarray(rate[:, fitted])
        y = y - y.mean(axis=1, keepdims=True)
        # Sums along a row, not BLAS, whose rounding depends on how many rows there are.
        slopes = [(y * weights).sum(axis=1, keepdims=True) for weights in np.linalg.pinv(x)]
        residual = y - sum(slope * x[:, k] for k, slope in enumerate(slopes))
        left = (residual**2).sum(axis=1) / (len(fitted) - 1 - noises)
        helps = varies & (left < 0.5 * (y**2).sum(axis=1) / (len(fitted) - 1))
        explained = sum(slope * control[targets, k] for k, slope in enumerate(slopes))
        adjusted[:, targets] -= np.where(helps[:, None], explained, 0.0)
    return adjusted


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
        whole = np.floor(window / period + NEARLY_EQUAL)
        steps = np.round(np.where(whole > 1, whole - whole % 2, whole) * period).astype(int)
        return self.steps - np.where(steps > 1, steps, window)

    def measure_rates(self, points: np.ndarray, paths: range, records: np.ndarray) -> None:
        """Fill in `records`, with one invasion for each point and species that can be rare."""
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
        if (varying := ~(pilot.is_constant(starts, rarity) & invader).any(axis=1)).any():
            chosen = choose_rarity(pilot, points[point[varying]], rarity[varying], never[varying])
            starts[varying], rarity[varying] = chosen

        def drift_of(drift: RareDrift, index: np.ndarray) -> np.ndarray:
            found = drift(starts[index], rarity[index], invader[index])
            return found[np.arange(len(index)), :, :, species[index], None]

        def keep(index: np.ndarray, batch: range, values: dict[str, np.ndarray]) -> None:
            """Store values over (run, path), for the runs `index` and the paths `batch`."""
            first, stop = max(paths.start, batch.start), min(paths.stop, batch.stop)
            values["rare_set"] = np.tile(as_bits(rarity[index] > 0)[:, None], len(batch))
            for name, found in values.items() if first < stop else ():
                place = point[index], slice(first - paths.start, stop - paths.start), species[index]
                records[name][place] = found[:, first - batch.start : stop - batch.start]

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
            keep(index, later, {name: rate[:, PILOT:] for name, rate in rates.items()})

    def controlled(
        self, drift: np.ndarray, brownian: np.ndarray, starts: np.ndarray, later: range
    ) -> dict[str, np.ndarray]:
        """The rate and its trend, over (run, path), for the pilot and the `later` paths."""
        rates, controls = [moment[..., 0] for moment in self.average(drift)], self.average(brownian)
        for alike, shares in regime_controls(self, starts, later):
            for i, control in enumerate(controls):
                control = control if shares is None else np.hstack([control, shares[i]])
                rates[i][alike] = subtract_control(rates[i][alike], control)
        return dict(zip(RATES, rates, strict=False))


def _is_precise(rates: np.ndarray) -> np.ndarray:
    """Whether the pilot gives each invasion's rate within PRECISE. False if a path failed."""
    rates = np.ascontiguousarray(rates)
    return rates.std(axis=1, ddof=1) / np.sqrt(PILOT) <= PRECISE * np.abs(rates.mean(axis=1))


def invasion_request(study: Study, points: Points) -> Request:
    return Request(Invasion.of(study), points, max(study.invasion_paths, PILOT))


def invasion_arrays(study: Study, records: np.ndarray, paths: int) -> Arrays:
    """The store's arrays for the invasion runs' records, padded to `paths` paths."""
    arrays: Arrays = {"rare_set": (("species",), records["rare_set"][:, 0])}
    for name in ("invasion_rate", "invasion_rate_trend"):
        values = np.full((len(records), paths, len(study.model.states)), np.nan)
        values[:, : study.invasion_paths] = records[name][:, : study.invasion_paths]
        arrays[name] = ("path", "species"), values
    arrays["invasion_rate_step"] = ("pilot", "species"), records["invasion_rate_step"][:, :PILOT]
    run = np.zeros((len(records), paths, len(study.model.states)), "u1")
    run[:, : study.invasion_paths] = records["rare_set"][:, : study.invasion_paths] != 0
    return arrays | {"invasion_path_was_run": (("path", "species"), run)}


def summarize_invasion(study: Study, slab: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The estimates of the invasion runs. A rate is withheld if any of its paths failed."""
    summary: dict[str, np.ndarray] = {}
    for name in (*RATES, "drift_rate_step", "time_average_step"):
        summary |= estimate(name, by_path(slab[name])) if name in slab else {}
    summary["invasion_paths"] = (~np.isnan(slab["invasion_rate"])).sum(axis=1)
    run = slab["invasion_path_was_run"].sum(axis=1, dtype=int)
    for name in ("invasion_rate", "invasion_rate_se"):
        summary[name][summary["invasion_paths"] < run] = np.nan
    return summary | {"rare_set": slab["rare_set"], study.result_name("invasion_paths_run"): run}
