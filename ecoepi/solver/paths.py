"""What an integration gives, and how that is made from the driver's records."""

import math
from dataclasses import dataclass

import numpy as np

from ecoepi.model.dynamics import Dynamics
from ecoepi.solver import layout as L
from ecoepi.solver.invariants import ABSENT, RARE


@dataclass(frozen=True)
class Paths:
    """The result of `integrate`. The states of a failed path are NaN.

    Arrays are over (point, path, mark, state), unless their comments say otherwise. The observed
    expressions count as further variables.
    """

    mantissa: np.ndarray
    exponent: np.ndarray
    integral: np.ndarray  # of the state, since the mark before
    drift: np.ndarray  # integral of the drift of ln x, since the mark before
    crossing: np.ndarray  # (point, path, state): when first below the threshold, or NaN
    first_time: np.ndarray  # (point, path, condition): when it first held, or infinite
    status: np.ndarray  # (point, path)
    subdivided: np.ndarray  # (point, path): how many steps were halved
    brownian: np.ndarray  # (path, mark, noise): the increment since the mark before, if asked for
    implicit: np.ndarray
    work: np.ndarray  # (point, path); `layout.Block` explains this and the next two
    step_excess: np.ndarray
    fastest: np.ndarray
    reactions: np.ndarray  # (point, path): how many exact ones happened
    reflected: np.ndarray  # (point, path, state): how much reflection at 0 added
    delayed_mantissa: np.ndarray  # (point, path, mark, delay)
    delayed_exponent: np.ndarray
    regime: np.ndarray  # (point, path, mark, 1 or none), counting from 0
    regime_time: np.ndarray  # (point, path, mark, regime): spent in each since the mark before
    # Where a failed path stopped, and where a species that has been at 0 was before that.
    failed_at: np.ndarray  # (point, path)
    culprit: np.ndarray  # (point, path): the jump through which it failed, or -1
    last_regime: np.ndarray  # (point, path)
    last_mantissa: np.ndarray  # (point, path, state)
    last_exponent: np.ndarray

    def values(self, mark: int | slice = slice(None)) -> np.ndarray:
        exponent = np.fmin(np.fmax(self.exponent[:, :, mark], -5000), 5000).astype(np.int32)
        with np.errstate(under="ignore", over="ignore"):
            return np.ldexp(self.mantissa[:, :, mark], exponent)

    def logs(self, mark: int) -> np.ndarray:
        """ln x, which is -inf at 0."""
        with np.errstate(all="ignore"):
            logs = np.log(self.mantissa[:, :, mark]) + self.exponent[:, :, mark] * math.log(2)
        return np.where(self.absent(mark), -np.inf, logs)

    def log_change(self, start: int, end: int) -> np.ndarray:
        """The change of ln x between two marks; NaN for a species that is 0 at either."""
        with np.errstate(all="ignore"):
            ratio = np.log(self.mantissa[:, :, end] / self.mantissa[:, :, start])
        shift = self.exponent[:, :, end] - self.exponent[:, :, start]
        return np.where(self.absent(start) | self.absent(end), np.nan, ratio + shift * math.log(2))

    def absent(self, mark: int | slice) -> np.ndarray:
        return self.exponent[:, :, mark] < ABSENT

    def or_absorbed(self, rates: np.ndarray) -> np.ndarray:
        """Return `rates`, over (point, path, state), but for the species that end at 0.

        Such a species gets -inf if it was ever above 0, and otherwise NaN.
        """
        return np.where(self.absent(-1), np.where(self.last_mantissa > 0, -np.inf, np.nan), rates)


def extra_rows(dynamics: Dynamics, sections: L.Sections) -> np.ndarray:
    """The rows that are recorded besides the states, in the order that `paths_from` expects."""
    n, regimes = dynamics.states, len(dynamics.chain or ())
    rows = [
        L.row_of(k, n + l) for k in ("mantissa", "exponent") for l in range(len(dynamics.recalled))
    ]
    rows += [L.row_of("regime")] * bool(regimes)
    rows += [sections.regime_row("time", r, regimes) for r in range(regimes)]
    watch = L.WatchRows(dynamics.watch, sections.watch_row)
    return np.array([*watch.values, *watch.integrals, *rows], np.int64)


def end_rows(dynamics: Dynamics, sections: L.Sections) -> np.ndarray:
    of_states = (L.row_of(name, j) for name in L.ENDS_OF_STATE for j in range(dynamics.states))
    times = L.WatchRows(dynamics.watch, sections.watch_row).times
    return np.array([*times, *map(L.row_of, L.ENDS_OF_BLOCK), *of_states], np.int64)


def paths_from(
    dynamics: Dynamics,
    records: np.ndarray,
    ends: np.ndarray,
    extras: np.ndarray,
    brownian: np.ndarray,
    h: float,
) -> Paths:
    first_time, ends = np.split(ends, [len(dynamics.watch.conditions)], axis=-1)
    by_name = dict(zip(L.ENDS_OF_BLOCK, np.moveaxis(ends, -1, 0), strict=False))
    of_states = np.split(ends[..., len(L.ENDS_OF_BLOCK) :], len(L.ENDS_OF_STATE), axis=-1)
    by_name |= dict(zip(L.ENDS_OF_STATE, of_states, strict=True))
    by_name["status"] = by_name["status"].astype(np.uint8)
    failed = by_name["status"] != 0
    # A species that never rose to the threshold is extinct only if nothing ever fed it.
    was_fed = (records[1][:, :, -1] > ABSENT) | (by_name["last_mantissa"] > 0)
    by_name["crossing"][(by_name["crossing"] == L.UNBORN) & was_fed] = L.WATCHED
    by_name["crossing"] = crossing = np.maximum(by_name["crossing"], 0) * h
    crossing[np.isinf(crossing) | failed[..., None]] = np.nan
    by_name["first_time"] = np.where(failed[..., None], np.nan, first_time * h)
    if count := len(dynamics.watch.observed):
        values, totals, extras = np.split(extras, [count, 2 * count], axis=-1)
        with np.errstate(invalid="ignore"):
            totals = np.diff(totals, axis=2, prepend=0)
        zeros = np.zeros(values.shape)
        records = np.concatenate([records, [values, zeros, totals, zeros]], axis=-1)
        for name in L.ENDS_OF_STATE:
            by_name[name] = np.concatenate([by_name[name], zeros[:, :, 0] * np.nan], axis=-1)
    records[:, failed] = np.nan
    mantissa, exponent, integral, drift = records
    integral *= h
    extras[failed], by_name["last_regime"] = np.nan, by_name["regime"]
    delays = len(dynamics.recalled)
    by_name["delayed_mantissa"], by_name["delayed_exponent"], by_name["regime"], times = np.split(
        extras, [delays, 2 * delays, 2 * delays + 1], axis=-1
    )
    by_name["regime_time"] = np.diff(times, axis=2, prepend=0) * h
    return Paths(mantissa, exponent, integral, drift, brownian=brownian, **by_name)


@np.errstate(all="ignore")
def use_changes_as_drifts(
    result: Paths, rows: np.ndarray, rarity: np.ndarray, rough: np.ndarray
) -> None:
    """Replace each rough species' `drift`, in place, by the change of its logarithm.

    Near 0 the drift of that logarithm has no finite integral, and the change has the same mean. A
    spell at 0 counts as no change. `rows` and `rough` are over (point, path or 1, ...).
    """
    species = rough.shape[2]
    start = np.log(np.where(rows[..., :species] > 0, rows[..., :species], np.nan))
    last = start + rarity[:, None] * RARE * math.log(2)
    for mark in range(result.drift.shape[2]):
        logs = result.logs(mark)[..., :species]
        now = np.where(np.isfinite(logs), logs, last)
        change = np.where(np.isnan(logs), np.nan, np.nan_to_num(now - last))
        drift, last = result.drift[:, :, mark, :species], now
        drift[...] = np.where(rough, change, drift)
