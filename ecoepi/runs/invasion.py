"""Invasion runs: each species' growth rate when rare, after Hening and Nguyen (arXiv:1704.06984).

The first PILOT paths settle who is held rare, and fit a control variate. So a path's record does
not depend on how many paths there are. docs/method-invasion.md has the reasoning.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ecoepi.engine.integrate import integrate
from ecoepi.model.absence import never_present
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.expression import ZERO, names
from ecoepi.model.faces import least_faces, starts_on_face
from ecoepi.model.processes import nodes_in
from ecoepi.model.seasons import periods
from ecoepi.model.slopes import Samples
from ecoepi.runs.runs import END, MIDDLE, WindowedRun

PILOT = 16
SIGNIFICANT = 4.0  # standard errors of the pilot: one-sided 6e-4 with 15 degrees of freedom
MOST_CONTROLS = 6
STEP_MEASURES = ("invasion_rate_step", "drift_rate_step", "time_average_step")


@dataclass(frozen=True)
class Invasion(WindowedRun):
    least_paths = 64

    @property
    def cost(self) -> int:
        return self.steps * (2 * self.stepper.dynamics.species)

    @property
    def dtype(self) -> np.dtype:
        shape = (self.stepper.dynamics.states,)
        rates = ("invasion_rate", "invasion_rate_trend", *STEP_MEASURES)
        return np.dtype([*((name, "<f8", shape) for name in rates), ("rare_set", "<i8", shape)])

    @np.errstate(invalid="ignore")
    def compute(self, points: np.ndarray, paths: range) -> np.ndarray:
        records = np.zeros((len(points), len(paths)), self.dtype)
        for name in ("invasion_rate", "invasion_rate_trend", *STEP_MEASURES):
            records[name] = np.nan
        early = range(paths.start, min(paths.stop, PILOT))  # those of the pilot, if any
        if early:
            self.measure_step(points, early, records[:, : len(early)])
        burn_ins = self.burn_ins(points)
        for burn_in in np.unique(burn_ins).tolist():
            part = records[alike := burn_ins == burn_in]
            replace(self, burn_in=burn_in).measure_rates(points[alike], paths, part)
            records[alike] = part
        return records

    def burn_ins(self, points: np.ndarray) -> np.ndarray:
        """Lengthened so that the window holds whole periods, and if it can, so does each half."""
        window, period = self.steps - self.burn_in, periods(self.stepper.dynamics, points)[:, 2]
        period = np.where((period > 0) & np.isfinite(period), period / self.stepper.dt, 2 * window)
        whole = np.floor(window / period + 1e-9)
        steps = np.round(np.where(whole > 1, whole - whole % 2, whole) * period).astype(int)
        return self.steps - np.where(steps > 1, steps, window)

    def measure_rates(self, points: np.ndarray, paths: range, records: np.ndarray) -> None:
        """With one experiment for each point, and each species that can be rare there."""
        dynamics, early = self.stepper.dynamics, range(paths.start, min(paths.stop, PILOT))
        t_end = self.steps * self.stepper.dt
        sets = least_faces(dynamics, points, t_end, np.zeros((len(points), dynamics.species), bool))
        point, species = np.nonzero(sets.any(axis=2))
        if not len(point):
            return
        # The invader needs a start above 0, and so does a resident that only it would feed.
        never = never_present(dynamics, points, t_end)[point]
        never[np.arange(len(point)), species] = False
        each, rarity = np.arange(len(point)), sets[point, species].astype(int)
        starts, rarity, pilot, brownian = self.choose_rarity(points[point], rarity, never)
        pilot = drift = pilot[each, :, :, species]
        noise = brownian
        if later := range(max(paths.start, PILOT), paths.stop):
            more, more_noise = self.drift(starts, rarity, later)
            drift = np.concatenate([pilot, more[each, :, :, species]], axis=1)
            noise = np.concatenate([brownian, more_noise])
        wanted = [*early, *range(PILOT, PILOT + len(later))]
        rates, controls = self.average(drift[..., None]), self.average(noise)
        chains = list(self.regime_controls(starts, later))
        for i, name in enumerate(("", "_trend")):
            adjusted = rates[i][..., 0].copy()
            for alike, shares in chains:
                own = controls[i] if shares is None else np.hstack([controls[i], shares[i]])
                adjusted[alike] = subtract_control(adjusted[alike], own)
            records["invasion_rate" + name][point, :, species] = adjusted[:, wanted]
        members = (rarity > 0) @ (1 << np.arange(dynamics.species))
        records["rare_set"][point, :, species] = members[:, None]
        if early:
            coarse = self.average(self.drift(starts, rarity, early, -1)[0], -1)[0]
            change = coarse[each, :, species] - rates[0][:, early, 0]
            records["invasion_rate_step"][point, : len(early), species] = change

    def regime_controls(
        self, starts: np.ndarray, later: range
    ) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """The experiments that share a chain, with each path's time in the regimes beyond their
        long-run shares. That has mean 0, so it serves as the Brownian totals do. It is over
        (mean or trend, path, regime but the first)."""
        dynamics = self.stepper.dynamics
        if not dynamics.chain:
            yield np.arange(len(starts)), None
            return
        chain = replace(dynamics.chain, switched=())
        columns = [dynamics.states + int(name[1:]) for name in names(*nodes_in(chain))]
        _, firsts, kind_of = np.unique(starts[:, columns], True, True, axis=0)
        # The regimes do not depend on the states, so a model that stands still has the same ones.
        still = Dynamics(1, dynamics.parameters, (ZERO,), ((),), chain=chain)
        rows = np.hstack([np.ones((len(firsts), 1)), starts[firsts, dynamics.states :]])
        stepper, marks = replace(self.stepper, dynamics=still), self.marks().tolist()
        runs = [integrate(stepper, rows, own, marks) for own in (range(PILOT), later) if own]
        shares, trends = self.average(np.hstack([run.regime_time for run in runs]))
        law = Samples.of(still, rows, np.zeros((len(rows), 1, 1)), np.zeros((len(rows), 1))).law
        for kind, own in enumerate(np.stack([shares - law[:, None], trends], axis=1)):
            usable = dynamics.noises + dynamics.regimes <= MOST_CONTROLS + 1
            usable &= bool(np.isfinite(own).all())
            yield np.flatnonzero(kind_of == kind), own[..., 1:] if usable else None

    def measure_step(self, points: np.ndarray, paths: range, records: np.ndarray) -> None:
        """What doubling the step does to the ensemble. For an order 1 scheme, that is its bias."""
        fine, coarse = (
            integrate(self.stepper, points, paths, self.marks(level).tolist(), level=level)
            for level in (0, -1)
        )
        for name, part in (("time_average_step", "integral"), ("drift_rate_step", "drift")):
            doubled = self.average(getattr(coarse, part), -1)[0]
            records[name] = doubled - self.average(getattr(fine, part))[0]
        records["drift_rate_step"][..., self.stepper.dynamics.species :] = np.nan

    def drift(
        self, starts: np.ndarray, rarity: np.ndarray, paths: range, level: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Integrals of the drift over (experiment, path, mark, species), and the Brownian paths.

        The martingale part of ln x has mean zero, so it is left out.
        """
        marks = self.marks(level).tolist()
        both = np.ascontiguousarray(np.hstack([starts, rarity]))
        _, distinct, back = np.unique(both.view(f"V{both[0].nbytes}").ravel(), True, True)
        rows, rarity = starts[distinct], rarity[distinct]
        result = integrate(
            self.stepper, rows, paths, marks, rarity=rarity, level=level, with_brownian=True
        )
        # A species that has lain at 0 for all the later half has been absorbed.
        absorbed = result.absent(END) & (result.drift[:, :, END] == 0)
        drift = np.where(absorbed[:, :, None], -np.inf, result.drift)
        return drift[back, :, :, : rarity.shape[1]], result.brownian

    def choose_rarity(
        self, points: np.ndarray, rarity: np.ndarray, never: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The start and the rarities in each experiment, with the pilot's `drift` under them."""
        dynamics = self.stepper.dynamics
        starts = starts_on_face(dynamics, points, rarity > 0, never)[0]
        pilot, brownian = self.drift(starts, rarity, range(PILOT))

        def retry(changed: np.ndarray) -> np.ndarray:
            result = pilot.copy()
            if (redo := (changed != rarity).any(axis=1)).any():
                result[redo] = self.drift(starts[redo], changed[redo], range(PILOT))[0]
            return result

        # Residents that die out without the invader are rare along with it.
        wider = np.maximum(rarity, _falls(pilot))
        others, possible = starts_on_face(dynamics, points, wider > 0, never)
        starts[possible], wider[~possible] = others[possible], rarity[~possible]
        pilot, rarity = retry(wider), wider

        # A rare species that falls behind another ends up negligible beside it. Near a jump in
        # the rate that takes arbitrarily long, so start it there, if it then still falls behind.
        behind = _behind(pilot, rarity > 0)
        ranked = rarity + behind.sum(axis=2)
        separated = retry(ranked)
        confirmed = (_behind(separated, rarity > 0) | ~behind).all(axis=(1, 2))
        rarity = np.where(confirmed[:, None], ranked, rarity)
        pilot = np.where(confirmed[:, None, None, None], separated, pilot)
        return starts, rarity, pilot, brownian


def _falls(drift: np.ndarray) -> np.ndarray:
    """Whether a log falls in both halves of the window, and is not levelling off."""
    halves = np.ascontiguousarray(np.moveaxis(drift[:, :, [MIDDLE, END]], (2, 1), (0, -1)))
    with np.errstate(all="ignore"):
        mean, error = halves.mean(axis=-1), halves.std(axis=-1, ddof=1) / np.sqrt(PILOT)
        return (mean + SIGNIFICANT * error < -1e-3).all(axis=0) & (mean[1] < 0.75 * mean[0])


def _behind(drift: np.ndarray, rare: np.ndarray) -> np.ndarray:
    """Over (experiment, species, other): whether one rare species falls relative to another."""
    falls = np.stack([_falls(drift - drift[..., [k]]) for k in range(rare.shape[1])], axis=2)
    return falls & rare[:, :, None] & rare[:, None, :]


def subtract_control(rate: np.ndarray, control: np.ndarray) -> np.ndarray:
    """Remove from rates over (experiment, path) what each path's Brownian totals explain.

    The totals have mean zero. The slopes come from pilot paths other than the path at hand, so
    no bias comes in, and they are used only where they halve the variance.
    """
    noises = control.shape[1]
    if not 0 < noises <= MOST_CONTROLS or not np.isfinite(control).all():
        return rate
    adjusted = rate.copy()
    for left_out in range(PILOT + 1):
        fitted = [path for path in range(PILOT) if path != left_out]
        targets = slice(left_out, left_out + 1 if left_out < PILOT else None)
        x, y = control[fitted] - control[fitted].mean(axis=0), np.ascontiguousarray(rate[:, fitted])
        y = y - y.mean(axis=1, keepdims=True)
        # Sums along a row, not BLAS, whose rounding depends on how many rows there are.
        slopes = [(y * weights).sum(axis=1, keepdims=True) for weights in np.linalg.pinv(x)]
        residual = y - sum(slope * x[:, k] for k, slope in enumerate(slopes))
        left = (residual**2).sum(axis=1) / (len(fitted) - 1 - noises)
        helps = left < 0.5 * (y**2).sum(axis=1) / (len(fitted) - 1)
        explained = sum(slope * control[targets, k] for k, slope in enumerate(slopes))
        adjusted[:, targets] -= np.where(helps[:, None], explained, 0.0)
    return adjusted
