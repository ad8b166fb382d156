"""The ensemble's distribution over time and after burn-in, reduced as its paths are made."""

from dataclasses import dataclass

import numpy as np

from ecoepi.ensemble.runs import MOST_FAILED
from ecoepi.execution.requests import Run, stepper_of
from ecoepi.solver.integrate import integrate
from ecoepi.solver.invariants import ABSENT
from ecoepi.solver.paths import Paths
from ecoepi.study.study import Study
from ecoepi.tolerances import NEARLY_EQUAL

TIMES = 1000
BINS = 120
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
ORDERS = (1, 2)
SAMPLES, BAND_PATHS, MOST_PATHS = 4, 1024, 10_000
GROUP = 128  # paths in memory at once
NEEDED_BY = {"paths", "noise_free", "time_averages", "phase_portrait"}
ALL_PATHS_NEEDED_BY = {"density", "end_states", "moments"}
MEANS = ("raw_moment", "log_mean", "log_covariance")
REGIME = "trajectory_regime"  # counting from 1
DIMENSIONS = {
    "trajectory": ("sample", "time", "species"),
    "running_average": ("sample", "time", "species"),
    "quantile_band": ("quantile", "time", "species"),
    "raw_moment": ("moment_order", "time", "species"),
    "raw_moment_se": ("moment_order", "time", "species"),
    "end_state": ("path", "end_time", "species"),
    "log_edges": ("bin_edge", "species"),
    "bin_share": ("bin", "species"),
    "zero_share": ("species",),  # the part of the first bin that is exactly 0
    "lattice_step": ("species",),  # the distance between a count's values; 0 for other states
    # The largest gap between the distribution functions of the two halves of the window.
    "half_gap": ("species",),
    "half_gap_se": ("species",),
    "log_mean": ("species",),
    "log_mean_se": ("species",),
    "log_covariance": ("species", "other_species"),
    "log_covariance_se": ("species", "other_species"),
    "sound_paths": (),
}
# Values are whole multiples of a unit if that is over FINEST_LATTICE of the largest, and no gap is
# further than OFF_LATTICE units from such a multiple.
FINEST_LATTICE, OFF_LATTICE = 1e-6, 1e-3


def _lattice_step(values: np.ndarray) -> float:
    """The step of which all differences between the values are multiples, if they are few."""
    distinct = np.unique(values)
    gaps = np.diff(distinct)
    gaps = gaps[gaps > NEARLY_EQUAL * distinct[1:]]
    if not 0 < len(gaps) < len(values) / 10:
        return 0.0
    multiples = gaps / gaps.min()
    is_lattice = (
        gaps.min() > FINEST_LATTICE * distinct[-1]
        and np.abs(multiples - multiples.round()).max() < OFF_LATTICE
    )
    return float(f"{gaps.min():.9g}") if is_lattice else 0.0


def _bins(logs: np.ndarray, is_species: bool) -> tuple[np.ndarray, float]:
    """The edges of one state's histogram, and its lattice step. NaN stands for a species at 0.

    A count's edges lie midway between its values, so that no bin has more than its share of them.
    """
    present = logs[~np.isnan(logs)]
    low, high = np.quantile(present, [0.001, 0.999]) if len(present) else (np.nan, np.nan)
    margin = max((high - low) / 4, NEARLY_EQUAL)
    edges = np.linspace(low - margin, high + margin, BINS + 1)
    step = _lattice_step(np.nan_to_num(np.exp(logs))) if is_species else 0.0
    if not step:
        return edges, 0.0
    first = np.exp(present.min()) - step / 2
    first = first % step if first > 0 else first + step
    places = np.floor((np.exp(edges) - first) / step).clip(0) - np.arange(BINS + 1)
    if places[-1] < places[0]:  # every value has a bin, and the spare bins go to both sides
        places[:] = max(0, (places[0] + places[-1]) // 2)
    return np.log(first + step * (np.maximum.accumulate(places) + np.arange(BINS + 1))), step


def _counts(logs: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Histograms over (path, bin, state), of `logs` over (path, time, state)."""
    paths, _, n = logs.shape
    counts = np.empty((paths, BINS + 2, n))
    for j in range(n):
        place = np.searchsorted(edges[:, j], np.nan_to_num(logs[..., j], nan=-np.inf))
        place += (BINS + 2) * np.arange(paths)[:, None]
        counts[..., j] = np.bincount(place.ravel(), minlength=counts[..., j].size).reshape(
            paths, -1
        )
    return counts


@dataclass(frozen=True)
class Distribution(Run):
    """A run with one record for each point, which sums up the ensemble's first `paths` paths."""

    burn_in: int
    paths: int
    stride: int = 1  # the marks are multiples of this

    @classmethod
    def of(cls, study: Study) -> "Distribution | None":
        if (NEEDED_BY | ALL_PATHS_NEEDED_BY).isdisjoint(study.analyses):
            return None
        most = 256 if ALL_PATHS_NEEDED_BY.isdisjoint(study.analyses) else MOST_PATHS
        burn_in = round(study.burn_in / study.dt)
        return cls(stepper_of(study), study.steps, burn_in, min(study.paths, most))

    @property
    def cost(self) -> int:
        return (self.steps + 10 * TIMES) * self.paths

    @property
    def marks(self) -> np.ndarray:
        """The steps that are recorded.

        They are unevenly spaced, so that they cannot all fall in one season of a forced model.
        """
        place, steps = np.arange(TIMES), self.steps // self.stride
        inner = (place + place * (5**0.5 - 1) / 2 % 1) * steps / TIMES
        return np.unique([*inner.astype(int), steps - 1, steps]) * self.stride

    @property
    def dimensions(self) -> dict[str, tuple[str, ...]]:
        return DIMENSIONS | ({REGIME: ("sample", "time")} if self.stepper.dynamics.chain else {})

    @property
    def dtype(self) -> np.dtype:
        n = self.stepper.dynamics.recorded
        sizes = {
            "species": n,
            "other_species": n,
            "time": len(self.marks),
            "sample": min(SAMPLES, self.paths),
            "path": self.paths,
            "quantile": len(QUANTILES),
            "moment_order": len(ORDERS),
            "end_time": 2,
            "bin_edge": BINS + 1,
            "bin": BINS + 2,  # the first and the last lie beyond the edges
        }
        return np.dtype(
            [(k, "<f8", tuple(map(sizes.get, dims))) for k, dims in self.dimensions.items()]
        )

    def compute(self, points: np.ndarray, paths: range) -> np.ndarray:
        records = np.zeros((len(points), 1), self.dtype)
        with np.errstate(all="ignore"):
            for point, record in zip(points, records[:, 0], strict=True):
                for name in self.dtype.names or ():
                    record[name] = np.nan
                self.reduce(point, record)
        return records

    def logs(self, result: Paths) -> np.ndarray:
        """ln x of each species, and each variable as it is, at the marks after burn-in.

        The result is over (path, time, state), for the paths that did not fail.
        """
        kept = np.ix_(result.status[0] == 0, self.marks > self.burn_in)
        mantissa, exponent = result.mantissa[0][kept], result.exponent[0][kept]
        logs = np.where(exponent < ABSENT, np.nan, np.log(mantissa) + exponent * np.log(2))
        return np.where(np.arange(logs.shape[2]) < self.stepper.dynamics.species, logs, mantissa)

    def reduce(self, point: np.ndarray, record: np.void) -> None:
        marks, n = self.marks, self.stepper.dynamics.recorded
        banded: list[np.ndarray] = []
        means, products = [], []
        counts, sums = np.zeros((BINS + 2, n)), np.zeros((2, *record["raw_moment"].shape))
        zeros, gaps = np.zeros(n), np.zeros((2, *counts.shape))
        origin = None
        for first in range(0, self.paths, GROUP):
            group = range(first, min(first + GROUP, self.paths))
            result = integrate(self.stepper, point[None], group, marks.tolist())
            x = result.values()[0]
            record["end_state"][first : group.stop] = x[:, -2:]
            if first == 0:
                running = result.integral[0].cumsum(axis=1) / (marks[:, None] * self.stepper.dt)
                running[:, 0] = x[:, 0]
                record["trajectory"], record["running_average"] = x[:SAMPLES], running[:SAMPLES]
                if self.stepper.dynamics.chain:
                    record[REGIME] = result.regime[0, :SAMPLES, :, 0] + 1
            x, logs = x[result.status[0] == 0], self.logs(result)
            if not len(x):
                continue
            if origin is None:
                origin = logs.mean(axis=(0, 1))
                for j in range(n):
                    bins = _bins(logs[..., j].ravel(), j < self.stepper.dynamics.species)
                    record["log_edges"][:, j], record["lattice_step"][j] = bins
            if len(banded) * GROUP < BAND_PATHS:
                banded.append(x)
            sums += [[(x ** (p * order)).sum(axis=0) for order in ORDERS] for p in (1, 2)]
            halves = [
                _counts(half, record["log_edges"]) for half in np.array_split(logs, 2, axis=1)
            ]
            counts += sum(half.sum(axis=0) for half in halves)
            zeros += np.isnan(logs).sum(axis=(0, 1))
            early, late = (half.cumsum(axis=1) / half.sum(axis=1, keepdims=True) for half in halves)
            gaps += [((late - early) ** p).sum(axis=0) for p in (1, 2)]
            logs = logs - origin
            means.append(logs.mean(axis=1))
            products.append(np.einsum("pti,ptj->pij", logs, logs) / logs.shape[1])
        record["sound_paths"] = valid = sum(map(len, means))
        if valid < (1 - MOST_FAILED) * self.paths:
            record["log_edges"] = np.nan
            return
        record["quantile_band"] = np.quantile(np.concatenate(banded), QUANTILES, axis=0)
        record["raw_moment"] = moment = sums[0] / valid
        record["raw_moment_se"] = np.sqrt(np.maximum(sums[1] / valid - moment**2, 0) / (valid - 1))
        record["bin_share"] = np.where(
            np.isnan(record["log_edges"][0]), np.nan, counts / counts.sum(axis=0)
        )
        record["zero_share"] = zeros / counts.sum(axis=0)
        # Samples along a path are correlated, so errors come from the spread between paths.
        gap, square = gaps[:, np.abs(gaps[0]).argmax(axis=0), np.arange(n)] / valid
        record["half_gap"] = np.abs(gap)
        record["half_gap_se"] = np.sqrt(np.maximum(square - gap**2, 0) / (valid - 1))
        mean, product = np.concatenate(means), np.concatenate(products)
        centre = mean.mean(axis=0)
        cross = mean[:, :, None] * centre
        covariance = product - cross - cross.swapaxes(1, 2) + np.outer(centre, centre)
        for name, values in (("log_mean", mean + origin), ("log_covariance", covariance)):
            record[name] = values.mean(axis=0)
            record[name + "_se"] = values.std(axis=0) / np.sqrt(np.float64(valid - 1))
        for name in MEANS if valid < self.paths else ():  # a failed path could have any size
            record[name] = record[name + "_se"] = np.nan
