"""Integrate a range of paths at many points, and return each path's state at chosen steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecoepi.engine import layout as L
from ecoepi.engine.compile import Library, load_kernel
from ecoepi.engine.invariants import ABSENT
from ecoepi.engine.job import run_job
from ecoepi.engine.starts import AREA, INCREMENT, seeds, starting_rows
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.sudden import sudden_windows
from ecoepi.model.totals import conserved_totals

TOLERANCE = 1e-5  # the error allowed in ln x in one implicit step


@dataclass(frozen=True)
class Stepper:
    """All that decides a path, but for its point and its number."""

    dynamics: Dynamics
    scheme: str
    dt: float
    threshold: float
    seed: int

    @property
    def purposes(self) -> tuple[int, ...]:
        """What is drawn for each noise at each step."""
        return (INCREMENT, AREA) if self.scheme == "taylor15" else (INCREMENT,)

    def totals(self, points: np.ndarray) -> np.ndarray:
        """The weights of the totals to restore, over (point, total, state); unused ones are 0."""
        if self.scheme == "milstein":  # whose steps are in x, and keep any total of themselves
            return np.zeros((len(points), 0, self.dynamics.states))
        return conserved_totals(self.dynamics, points)

    def kernel(self, point: np.ndarray) -> Library:
        return load_kernel(self.dynamics, self.scheme, self.totals(point[None]).shape[1])


@dataclass(frozen=True)
class Paths:
    """Arrays over (point, path, mark, state), or a part of that. A failed path is NaN."""

    mantissa: np.ndarray
    exponent: np.ndarray
    integral: np.ndarray  # of the state, since the mark before
    drift: np.ndarray  # integral of the drift of ln x, since the mark before
    crossing: np.ndarray  # (point, path, state): when first below the threshold, or NaN
    status: np.ndarray  # (point, path)
    subdivided: np.ndarray  # (point, path): how many steps were
    brownian: np.ndarray  # (path, mark, noise): the increment since the mark before, if asked for
    work: np.ndarray  # (point, path); `layout.Block` explains this and the next two
    haste: np.ndarray
    fastest: np.ndarray
    # Where a failed path stopped.
    failed_at: np.ndarray  # (point, path)
    last_mantissa: np.ndarray  # (point, path, state)
    last_exponent: np.ndarray

    def values(self, mark: int | slice = slice(None)) -> np.ndarray:
        exponent = np.fmin(np.fmax(self.exponent[:, :, mark], -5000), 5000).astype(np.int32)
        with np.errstate(under="ignore", over="ignore"):
            return np.ldexp(self.mantissa[:, :, mark], exponent)

    def log_change(self, start: int, end: int) -> np.ndarray:
        """The change of ln x between two marks; NaN for a species that is 0 at either."""
        with np.errstate(all="ignore"):
            ratio = np.log(self.mantissa[:, :, end] / self.mantissa[:, :, start])
        shift = self.exponent[:, :, end] - self.exponent[:, :, start]
        return np.where(self.absent(start) | self.absent(end), np.nan, ratio + shift * math.log(2))

    def absent(self, mark: int) -> np.ndarray:
        return self.exponent[:, :, mark] < ABSENT


def integrate(
    stepper: Stepper,
    points: np.ndarray,
    paths: range,
    marks: Sequence[int],
    *,
    rarity: np.ndarray | None = None,
    level: int = 0,
    with_brownian: bool = False,
) -> Paths:
    """`marks` are step numbers in order. The step is dt / 2^level, on the Brownian paths of dt.

    `rarity` is over (point, species). A species with 1 starts, and so stays, infinitesimal;
    one with 2 is infinitesimal beside that, and so on.
    """
    dynamics, n, h = stepper.dynamics, stepper.dynamics.states, stepper.dt / 2.0**level
    rarity = np.zeros((len(points), dynamics.species)) if rarity is None else rarity
    brownian = np.empty((len(paths), len(marks), dynamics.noises))
    # The step-size check needs every error to shrink at dt/2. So the steps there are implicit
    # wherever they are at dt, and their tolerance shrinks as the trapezoidal rule's error does.
    refinement = 2.0 ** min(max(level, -1), 1)
    fields = {
        "states": n,
        "species": dynamics.species,
        "noises": dynamics.noises,
        "channels": len(stepper.purposes) * dynamics.noises,
        "dt": h,
        "threshold": stepper.threshold,
        "in_logarithms": stepper.scheme != "milstein",
        "level": level,
        "chunk_steps": int(L.CHUNK * 2.0**level),
        "single": int(level == 0),
        "sums_noise": with_brownian,
        "refinement": refinement,
        "tolerance": TOLERANCE / refinement**3,
        "paths": len(paths),
        "marks": len(marks),
        "mark_steps": np.array(marks, np.int64),
        "seeds": seeds(dynamics, stepper.seed, stepper.purposes, paths),
        "brownian": brownian,
    }

    def run(index: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At points that have the same number of conserved totals, and so the same kernel."""
        totals, own = weights.shape[1], points[index]
        windows = sudden_windows(dynamics, own, h, marks[-1] if fields["in_logarithms"] else 0)
        starts = starting_rows(dynamics, stepper.threshold, own, rarity[index], weights, windows)
        records = np.empty((len(L.RECORDED), len(own), len(paths), len(marks), n))
        ends = np.empty((len(own), len(paths), len(L.ENDS_OF_BLOCK) + n * len(L.ENDS_OF_STATE)))
        more = {"totals": totals, "points": len(own), "is_sudden": bool(windows.at_points.any())}
        more |= {"starts": starts, "windows": windows.table, "records": records, "ends": ends}
        sections = L.Sections.of(n, dynamics.parameters, totals)
        run_job(load_kernel(dynamics, stepper.scheme, totals), sections, fields | more)
        return records, ends

    weights = stepper.totals(points)
    counts = weights.any(axis=2).sum(axis=1)
    groups = {count: np.flatnonzero(counts == count) for count in sorted(set(counts.tolist()))}
    parts = [run(index, weights[index, :count]) for count, index in groups.items()]
    if len(parts) == 1:
        return _paths(*parts[0], brownian, h)
    order = np.argsort(np.concatenate(list(groups.values())))
    records, ends = zip(*parts, strict=True)
    return _paths(np.hstack(records)[:, order], np.vstack(ends)[order], brownian, h)


def _paths(records: np.ndarray, ends: np.ndarray, brownian: np.ndarray, h: float) -> Paths:
    own = dict(zip(L.ENDS_OF_BLOCK, np.moveaxis(ends, -1, 0), strict=False))
    of_states = np.split(ends[..., len(L.ENDS_OF_BLOCK) :], len(L.ENDS_OF_STATE), axis=-1)
    own |= dict(zip(L.ENDS_OF_STATE, of_states, strict=True))
    own["status"] = own["status"].astype(np.uint8)
    failed = own["status"] != 0
    own["crossing"] = crossing = np.maximum(own["crossing"], 0) * h
    crossing[np.isinf(crossing) | failed[..., None]] = np.nan
    records[:, failed] = np.nan
    mantissa, exponent, integral, drift = records
    integral *= h
    return Paths(mantissa, exponent, integral, drift, brownian=brownian, **own)
