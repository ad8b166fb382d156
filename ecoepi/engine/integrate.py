"""Integrate a range of paths at many points, and return each path's state at chosen steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecoepi.engine import layout as L
from ecoepi.engine.job import run_job
from ecoepi.engine.paths import Paths, extra_rows, paths_from, use_changes_as_drifts
from ecoepi.engine.starts import AREA, INCREMENT, StartingRows, jump_table, seeds
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.expression import names
from ecoepi.model.sudden import sudden_windows
from ecoepi.model.switch_times import has_events, switch_times
from ecoepi.model.totals import conserved_totals
from ecoepi.model.vanishing import drains, has_outside_noise, roughness, usually_drains

TOLERANCE = 1e-5  # the error allowed in ln x in one implicit step


@dataclass(frozen=True)
class Stepper:
    """Everything that decides a path, apart from its point and its number."""

    dynamics: Dynamics
    scheme: str
    dt: float
    threshold: float
    seed: int
    scattered: bool = False  # neighbouring points are not alike; this changes only the speed

    @property
    def purposes(self) -> tuple[int, ...]:
        """The kinds of random number that are drawn for each noise at each step."""
        return (INCREMENT, AREA) if self.scheme == "taylor15" else (INCREMENT,)

    def totals(self, points: np.ndarray) -> np.ndarray:
        """The weights of the totals to restore, over (point, total, state); unused ones are 0."""
        if self.scheme != "milstein":
            return conserved_totals(self.dynamics, points)
        # `milstein` steps in x, which conserves any total without help unless a species reaches 0.
        mortal = roughness(self.dynamics, points) > 0
        if usually_drains(self.dynamics):
            mortal |= drains(self.dynamics, points) > 0
        if not mortal.any():
            return np.zeros((len(points), 0, self.dynamics.states))
        return conserved_totals(self.dynamics, points) * mortal.any(axis=1).reshape(-1, 1, 1)

    def variant(self, point: np.ndarray) -> L.Variant:
        return _variant(self, self.totals(point[None])[0], roughness(self.dynamics, point[None])[0])

    def compile_for(self, points: np.ndarray) -> None:
        """Make sure that the machine code exists. Anything after a point's columns is ignored."""
        columns = self.dynamics.states + self.dynamics.parameters
        integrate(self, points[:, :columns], range(1), [0])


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
    """Simulate the `paths` at each point, and record them at the `marks`.

    A row of `points` has the initial states and then the parameters. `marks` are step numbers in
    order. The step is dt / 2^level, on the Brownian paths of dt.

    `rarity` is over (point, species). A species with 1 starts, and so stays, infinitesimal; one
    with 2 is infinitesimal beside that, and so on.
    """
    dynamics, n, h = stepper.dynamics, stepper.dynamics.states, stepper.dt / 2.0**level
    rarity = np.zeros((len(points), dynamics.species)) if rarity is None else rarity
    brownian = np.empty((len(paths), len(marks), dynamics.noises))
    fields = {
        "states": n,
        "species": dynamics.species,
        "noises": dynamics.noises,
        "channels": len(stepper.purposes) * dynamics.noises,
        "jumps": len(dynamics.jumps),
        "jump_table": jump_table(dynamics),
        "rates_vary": any(name[0] in "xt" for name in names(*dynamics.rates)),
        "delays": len(dynamics.delays),
        "delayed": np.array([delay.state for delay in dynamics.delays], np.int64),
        "dt": h,
        "threshold": stepper.threshold,
        "in_logarithms": stepper.scheme != "milstein",
        "level": level,
        "chunk_steps": int(L.CHUNK * 2.0**level),
        "sums_noise": with_brownian,
        "tolerance": TOLERANCE / _refinement(level) ** 3,
        "paths": len(paths),
        "marks": len(marks),
        "mark_steps": np.array(marks, np.int64),
        "seeds": seeds(dynamics, stepper.seed, stepper.purposes, paths),
        "brownian": brownian,
    }

    weights, powers = stepper.totals(points), roughness(dynamics, points)
    kinds = weights.any(axis=2).sum(axis=1) << dynamics.species
    kinds += (powers > 0) @ (1 << np.arange(dynamics.species))
    groups = [np.flatnonzero(kinds == kind) for kind in sorted(set(kinds.tolist()))]
    parts = [_run(stepper, fields, points[i], rarity[i], weights[i], powers[i]) for i in groups]
    records, ends, extras = parts[0]
    if len(parts) > 1:
        order, (all_records, *others) = np.argsort(np.concatenate(groups)), zip(*parts, strict=True)
        records, ends, extras = (
            np.hstack(all_records)[:, order],
            *(np.vstack(v)[order] for v in others),
        )
    result = paths_from(dynamics, records, ends, extras, brownian, h)
    if powers.any():
        use_changes_as_drifts(result, points, rarity, powers > 0)
    return result


def _refinement(level: int) -> float:
    """A trial of the step needs every error to change with the step. So at half or twice the step,
    steps are cut and made implicit wherever they are at dt, and their tolerance changes in turn."""
    return 2.0 ** min(max(level, -1), 1)


def _variant(stepper: Stepper, weights: np.ndarray, powers: np.ndarray) -> L.Variant:
    """The kernel variant for one point, given the weights of its totals and its roughness."""
    rough = frozenset(np.flatnonzero(powers).tolist())
    return L.Variant(stepper.dynamics, stepper.scheme, int(weights.any(axis=1).sum()), rough)


def _run(
    stepper: Stepper,
    fields: Mapping[str, Any],
    points: np.ndarray,
    rarity: np.ndarray,
    weights: np.ndarray,
    powers: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run points that share a kernel, and return the job's records, ends and extra records."""
    dynamics, variant = stepper.dynamics, _variant(stepper, weights[0], powers[0])
    n, h, steps = dynamics.states, fields["dt"], int(fields["mark_steps"][-1])
    sections = L.Sections.of(dynamics, variant.totals)
    windows = sudden_windows(dynamics, points, h, steps if fields["in_logarithms"] else 0)
    switches = switch_times(dynamics, points, h, steps)

    starts = StartingRows(dynamics, points, sections)
    starts.set_states(stepper.threshold, rarity)
    starts.set_totals(weights[:, : variant.totals])
    starts.set_pulses(h)
    starts.set_regimes()
    ring = starts.set_delays(h, steps)
    starts["longest"], starts["switch"] = windows.longest, switches.first
    starts["culprit"], starts["refinement"] = -1, _refinement(fields["level"])
    starts["window"], starts["last_window"] = windows.first, windows.last
    starts.of_states("power", dynamics.species)[:] = powers
    if variant.rough:
        starts.of_states("outside_noise", dynamics.species)[:] = has_outside_noise(dynamics, points)
    if usually_drains(dynamics):
        starts.of_states("drains", dynamics.species)[:] = drains(dynamics, points)

    regimes, extras = len(dynamics.chain or ()), extra_rows(dynamics, sections)
    shape = len(points), fields["paths"], fields["marks"]
    arrays = {
        "records": np.empty((len(L.RECORDED), *shape, n)),
        "ends": np.empty((*shape[:2], len(L.ENDS_OF_BLOCK) + n * len(L.ENDS_OF_STATE))),
        "extra_records": np.empty((*shape, len(extras))),
    }
    own = {
        "points": len(points),
        "totals": variant.totals,
        "rough": sum(1 << j for j in variant.rough),
        "regimes": regimes,
        "switched": sections.switched,
        "is_sudden": bool(windows.at_points.any()),
        "has_events": has_events(dynamics),
        "starts": starts.rows,
        "windows": windows.table,
        "switch_times": switches.table,
        "extras": len(extras),
        "extra_rows": extras,
    }
    run_job(variant, sections, ring, {**fields, **own, **arrays}, stepper.scattered)
    return arrays["records"], arrays["ends"], arrays["extra_records"]
