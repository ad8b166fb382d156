"""Integrate a range of paths at many points, and return each path's state at chosen steps."""

import ctypes
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ecoepi import limits
from ecoepi.expressions.tree import names
from ecoepi.model.draws import Draws
from ecoepi.model.dynamics import Dynamics
from ecoepi.solver import layout as L
from ecoepi.solver.compile import load_driver, load_kernel
from ecoepi.solver.layout import COPIES
from ecoepi.solver.paths import Paths, end_rows, extra_rows, paths_from, use_changes_as_drifts
from ecoepi.solver.starts import AREA, INCREMENT, StartingRows, jump_table, seeds
from ecoepi.structure.cohorts import cohorts
from ecoepi.structure.conservation import conserved_totals
from ecoepi.structure.forcing import fast_forcing_windows, has_events, switch_times
from ecoepi.structure.order_at_zero import drains, has_outside_noise, roughness, usually_drains

BLOCKS_PER_CALL = 48  # enough to make the draws cheap, few enough to stay in the CPU's cache
BLOCK_BYTES = 2**25  # for all blocks of a call, unless one alone needs more to hold its past
LEAST_SHARING = 10  # once this many blocks share their draws, the draws cost hardly anything
NUMBERS: dict[type, Any] = {int: ctypes.c_int64, float: ctypes.c_double}
RUN = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)


class Fields(ctypes.Structure):
    _fields_ = tuple(
        (name, NUMBERS.get(kind, ctypes.c_void_p)) for name, kind in L.Job.__annotations__.items()
    )


def needs_plain_driver(variant: L.Variant) -> bool:
    return not (has_events(variant.dynamics) or variant.dynamics.delays or variant.rough)


def job_of(
    variant: L.Variant, given: Mapping[str, Any], blocks: int
) -> tuple[Fields, dict[str, Any]]:
    """The job with room for so many blocks, and its fields, whose arrays must outlive it.

    `given` has the fields of `Job` that describe the model and the run, with arrays for pointers.
    """
    kernel = load_kernel(variant)
    fields = {**given, **kernel.addresses, **kernel.tapes}
    fields |= _space(fields, blocks, max(int(tape[0]) for tape in kernel.tapes.values()))
    return Fields(**{name: raw(value) for name, value in fields.items()}), fields


def driver_entry(variant: L.Variant, name: str) -> Callable[[Fields], object]:
    entry = RUN(load_driver(needs_plain_driver(variant)).addresses[name])  # ctypes releases the GIL
    return lambda job: entry(ctypes.addressof(job))


def run_job(variant: L.Variant, given: Mapping[str, Any], scattered: bool) -> None:
    """Run all the points and paths, and write the results into the arrays in `given`."""
    most = min(BLOCKS_PER_CALL, max(1, BLOCK_BYTES // (given["block_rows"] * L.LANES * 8)))
    job, fields = job_of(variant, given, min(given["points"], most))
    run = driver_entry(variant, "run")
    for point_of, path_of in _lanes(fields["points"], fields["paths"], most, scattered):
        job.blocks, job.point_of = len(point_of), raw(point_of)
        job.groups, job.path_of = len(path_of), raw(path_of)
        run(job)


def raw(value: Any) -> Any:
    return value.ctypes.data if isinstance(value, np.ndarray) else value


def _space(fields: Mapping[str, Any], blocks: int, instructions: int) -> dict[str, np.ndarray]:
    """Rows of zeros to work in, at addresses that vector loads accept."""
    n, channels = fields["states"], fields["channels"]
    rows = {
        "streams": 4 * channels,
        "keys": fields["noises"],
        "lucks": fields["species"],
        "chance": 1,
        "block_space": blocks * fields["block_rows"],
        "noise": max(fields["chunk_steps"], L.CHUNK) * channels,
        "noise_totals": fields["noises"] * blocks,
        "no_noise": channels,
        "split_noise": 2 * channels,
        "draws": limits.MARKS,
        "stack": (L.MAX_DEPTH + 1) * (1 + 2 * channels),
        "registers": 2 * COPIES * instructions,
        "matrices": 2 * n * n,
        "vectors": 3 * n,
    }
    space = np.zeros((sum(rows.values()) + 2) * L.LANES)
    first = -(space.ctypes.data // 8) % L.LANES
    starts = first + np.cumsum([0, *rows.values()]) * L.LANES
    return {name: space[start:] for name, start in zip(rows, starts, strict=False)}


def _lanes(
    points: int, paths: int, most: int, scattered: bool
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield `Job.point_of` and `Job.path_of` for each call of the driver.

    They give the point of each (block, lane) and the path of each (group, lane). Every group of
    paths is run in every block.

    A large step in one lane holds up its block. One path takes its large steps at the same times
    at neighbouring points, so a block has as few different paths as the cost of the draws allows.
    But `scattered` points each get blocks of their own, so that a stiff one holds up no other.
    Spare lanes repeat the last point.
    """
    widest = L.LANES
    while not scattered and widest > 1 and points * (widest // 2) >= LEAST_SHARING * L.LANES:
        widest //= 2
    lane, (whole, rest) = np.arange(L.LANES, dtype=np.int64), divmod(paths, widest)
    for first, groups, width in ((0, whole, widest), (paths - rest, 1, rest)):
        if not width:
            continue
        path = first + np.arange(groups)[:, None] * width + lane % width
        across = L.LANES // width
        starts = np.arange(0, points, across)[:, None]
        point = np.minimum(starts + np.minimum(lane // width, across - 1), points - 1)
        calls = -(-len(point) // most)
        for blocks in (np.ascontiguousarray(point[call::calls]) for call in range(calls)):
            together = most // len(blocks)
            for group in range(0, groups, together):
                yield blocks, path[group : group + together]


FOR_EVER = 2**60  # steps
IMPLICIT_ERROR = 1e-5  # the error allowed in ln x in one implicit step


@dataclass(frozen=True)
class Stepper:
    """Everything that decides a path, apart from its point and its number."""

    dynamics: Dynamics
    scheme: str
    dt: float
    threshold: float | tuple[float, ...]  # for all species, or for each
    seed: int
    scattered: bool = False  # neighbouring points are not alike; this changes only the speed
    draws: Draws | None = None

    @property
    def levels(self) -> np.ndarray:
        """Over (species,): the extinction thresholds."""
        return np.broadcast_to(self.threshold, self.dynamics.species)

    def rows(self, points: np.ndarray, paths: range) -> np.ndarray:
        """The starts and parameters, over (point, path or 1, column)."""
        return self.draws.rows(points, paths) if self.draws else points[:, None]

    @property
    def purposes(self) -> tuple[int, ...]:
        """The kinds of random number that are drawn for each noise at each step."""
        return (INCREMENT, AREA) if self.scheme == "taylor15" else (INCREMENT,)

    def totals(self, points: np.ndarray) -> np.ndarray:
        """The weights of the totals to restore, over (point, total, state); unused ones are 0."""
        if self.dynamics.counts:  # which keep their totals by themselves, and must stay whole
            weights = conserved_totals(self.dynamics, points)
            weights = weights * ~weights[..., self.dynamics.counts].any(axis=2, keepdims=True)
            order = np.argsort(~weights.any(axis=2), axis=1, kind="stable")
            return np.take_along_axis(weights, order[..., None], axis=1)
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
    dynamics, h = stepper.dynamics, stepper.dt / 2.0**level
    rarity = np.zeros((len(points), dynamics.species)) if rarity is None else rarity
    brownian = np.empty((len(paths), len(marks), dynamics.noises))
    fields = stepping_fields(stepper, level) | {
        "sums_noise": with_brownian,
        "paths": len(paths),
        "marks": len(marks),
        "mark_steps": np.array(marks, np.int64),
        "seeds": seeds(dynamics, stepper.seed, stepper.purposes, paths),
        "brownian": brownian,
    }

    rows = stepper.rows(points, paths)
    flat, each = rows.reshape(-1, rows.shape[2]), rows.shape[1]
    weights, powers = stepper.totals(flat), roughness(dynamics, flat)
    kinds = weights.any(axis=2).sum(axis=1) << dynamics.species
    kinds = (kinds + (powers > 0) @ (1 << np.arange(dynamics.species))).reshape(-1, each)
    arrays: list[np.ndarray] = []
    for kind in np.unique(kinds).tolist():
        index = np.flatnonzero((here := kinds == kind).any(axis=1))
        # A path whose draws need another kernel takes those of a path that needs this one.
        own = np.where(here, np.arange(each), here.argmax(axis=1, keepdims=True))[index]
        i = slice(None) if here.all() else (each * index[:, None] + own).ravel()
        given = fields | {"points": len(index), "has_draws": each > 1}
        parts = _run(stepper, given, flat[i], rarity.repeat(each, axis=0)[i], weights[i], powers[i])
        if here.all():
            arrays = list(parts)
            break
        arrays = arrays or [np.empty((len(u), len(points), *u.shape[2:])) for u in parts]
        point, path = np.nonzero(np.broadcast_to(here[index], (len(index), len(paths))))
        for whole, part in zip(arrays, parts, strict=True):
            whole[:, index[point], path] = part[:, point, path]
    result = paths_from(dynamics, arrays[0], arrays[1][0], arrays[2][0], brownian, h)
    if powers.any():
        use_changes_as_drifts(result, rows, rarity, powers.reshape(len(points), each, -1) > 0)
    return result


def stepping_fields(stepper: Stepper, level: int) -> dict[str, Any]:
    """The fields of `Job` that depend on no point and no path."""
    dynamics = stepper.dynamics
    return {
        "states": dynamics.states,
        "species": dynamics.species,
        "noises": dynamics.noises,
        "channels": len(stepper.purposes) * dynamics.noises,
        "jumps": len(dynamics.jumps),
        "jump_table": jump_table(dynamics),
        "rates_vary": any(name[0] in "xt" for name in names(*dynamics.rates)),
        "regimes": len(dynamics.chain or ()),
        "has_events": has_events(dynamics),
        "reactions": len(dynamics.reactions),
        "only_reactions": dynamics.only_reactions,
        "delays": len(dynamics.recalled),
        "delayed": np.array([delay.state for delay in dynamics.recalled], np.int64),
        "conditions": len(dynamics.watch.conditions),
        "cohorts": len(cohorts(dynamics)),
        "cohort_states": np.array([cohort.state for cohort in cohorts(dynamics)], np.int64),
        "dt": stepper.dt / 2.0**level,
        "threshold": stepper.threshold,
        "in_logarithms": stepper.scheme != "milstein",
        "level": level,
        "chunk_steps": FOR_EVER if dynamics.only_reactions else int(L.CHUNK * 2.0**level),
        "tolerance": IMPLICIT_ERROR / _refinement(level) ** 3,
    }


def _refinement(level: int) -> float:
    """A trial of the step needs every error to change with the step. So at half or twice the step,
    steps are cut and made implicit wherever they are at dt, and their tolerance changes in turn."""
    return 2.0 ** min(max(level, -1), 1)


def _variant(stepper: Stepper, weights: np.ndarray, powers: np.ndarray) -> L.Variant:
    """The kernel variant for one point, given the weights of its totals and its roughness."""
    rough = frozenset(np.flatnonzero(powers).tolist())
    return L.Variant(stepper.dynamics, stepper.scheme, int(weights.any(axis=1).sum()), rough)


def starting_fields(
    variant: L.Variant,
    fields: Mapping[str, Any],
    points: np.ndarray,
    rarity: np.ndarray,
    weights: np.ndarray,
    powers: np.ndarray,
) -> dict[str, Any]:
    """Add to `fields` what the driver needs to take points that share a kernel to the last mark."""
    dynamics, kernel = variant.dynamics, load_kernel(variant)
    h, steps = fields["dt"], int(fields["mark_steps"][-1])
    sections = L.Sections.of(dynamics, variant.totals)
    windows = fast_forcing_windows(dynamics, points, h, steps if fields["in_logarithms"] else 0)
    switches = switch_times(dynamics, points, h, steps)

    starts = StartingRows(dynamics, points, sections)
    starts.set_states(fields["threshold"], rarity)
    starts.set_totals(weights[:, : variant.totals])
    starts.set_pulses(h)
    starts.set_regimes()
    starts.set_watch()
    starts.set_cohorts(h, rarity)
    ring = starts.set_delays(h, steps)
    starts["longest"], starts["switch"] = windows.longest, switches.first
    starts["culprit"], starts["refinement"] = -1, _refinement(fields["level"])
    starts["window"], starts["last_window"] = windows.first, windows.last
    starts.of_states("power", dynamics.species)[:] = powers
    if variant.rough:
        starts.of_states("outside_noise", dynamics.species)[:] = has_outside_noise(dynamics, points)
    if usually_drains(dynamics):
        starts.of_states("drains", dynamics.species)[:] = drains(dynamics, points)
    return {
        "points": len(points),
        **fields,
        **asdict(sections),
        "tables_row": kernel.tables_row,
        "history_row": kernel.block_rows,
        "block_rows": kernel.block_rows + 2 * len(dynamics.recalled) * ring,
        "totals": variant.totals,
        "rough": sum(1 << j for j in variant.rough),
        "switched": sections.switched,
        "has_fast_forcing": bool(windows.at_points.any()),
        "starts": starts.rows,
        "windows": windows.table,
        "switch_times": switches.table,
    }


def _run(
    stepper: Stepper,
    fields: Mapping[str, Any],
    points: np.ndarray,
    rarity: np.ndarray,
    weights: np.ndarray,
    powers: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run rows that share a kernel, and return the job's records, ends and extra records.

    Each is over (field or 1, point, path, ...).
    """
    dynamics, variant = stepper.dynamics, _variant(stepper, weights[0], powers[0])
    sections = L.Sections.of(dynamics, variant.totals)
    extras, ends = extra_rows(dynamics, sections), end_rows(dynamics, sections)
    shape = fields["points"], fields["paths"], fields["marks"]
    arrays = {
        "records": np.empty((len(L.RECORDED), *shape, dynamics.states)),
        "ends": np.empty((1, *shape[:2], len(ends))),
        "extra_records": np.empty((1, *shape, len(extras))),
    }
    given = starting_fields(variant, fields, points, rarity, weights, powers)
    given |= {**arrays, "extras": len(extras), "extra_rows": extras}
    given |= {"end_count": len(ends), "end_rows": ends}
    run_job(variant, given, stepper.scattered)
    return arrays["records"], arrays["ends"], arrays["extra_records"]
