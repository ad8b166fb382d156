"""The layout of an ensemble: the records that it is made of, and its arrays and coordinates.

Zarr reads a lost chunk as NaN or 0, and a failing disk leaves zeros. Both are also real values, so
each path and state has a *mask* with a bit for each array whose value is neither. The mask goes
wherever the values go, as a checksum of the files would not.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from numpy.lib.recfunctions import repack_fields

from ecoepi.ensemble.runs import PILOT, REFLECTED, Ensemble, Trajectories
from ecoepi.ensemble.step_groups import Grouped
from ecoepi.ensemble.step_selection import trial_request
from ecoepi.errors import InputError
from ecoepi.execution.cache import Extract
from ecoepi.execution.cache_index import CacheIndex
from ecoepi.execution.executor import Executor
from ecoepi.execution.requests import Request, Run, stepper_of
from ecoepi.io.slabs import SLAB_POINTS, slab_shape
from ecoepi.persistence.graph_run import GraphRun
from ecoepi.persistence.reasons import FINDING
from ecoepi.solver.layout import Status
from ecoepi.study.metadata import Arrays, grid_coordinates, own_dimensions, times
from ecoepi.study.study import Study

MASK, EVENT_TIME = "value_mask", "event_time"
# The bytes of a record's fields that no other array has, and the attribute that names the runs.
REST, RUNS = "rest_of_record", "runs"
# Bit k + 1 stands for array k, so a new array goes at the end. Bit 0 stands for the mask itself.
BY_PATH = """final time_average growth_rate extinction_time drift_rate time_average_trend
    drift_rate_trend status subdivided_steps"""
BY_POINT = " ".join(["dt drift_rate_step time_average_step", *(FINDING.names or ())])


def _filled(slab: Mapping[str, np.ndarray]) -> Iterator[tuple[int, str, np.ndarray]]:
    """Yield each array's bit and name, and where it has a value, over (point, path, state)."""
    for k, name in enumerate(f"{BY_PATH} {BY_POINT}".split()):
        if name in slab:
            filled = np.abs(slab[name]) > 0
            if name in BY_POINT.split():
                filled = filled.reshape(len(filled), -1).any(axis=1, keepdims=True)
            yield 2 << k, name, filled if filled.ndim == 3 else filled[..., None]


def value_mask(slab: Mapping[str, np.ndarray]) -> np.ndarray:
    mask = np.ones(slab["final"].shape, "u4")
    for bit, _, filled in _filled(slab):
        mask |= filled * np.uint32(bit)
    return mask


def refuse_blanks(slab: Mapping[str, np.ndarray], mask: np.ndarray) -> None:
    """Raise InputError if a value that the mask lists is now NaN or 0."""
    kept = ~np.isnan(mask)  # xarray's `where` blanks out whole points or paths, with their masks
    bits = np.where(kept, mask, 0).astype("u4")
    lost = [name for bit, name, filled in _filled(slab) if ((bits & bit > 0) & ~filled).any()]
    if lost or (kept & (bits == 0)).any():
        raise InputError(
            f"This ensemble has lost values of {', '.join(lost) or MASK}: a chunk of its store is "
            "missing or damaged. Copy the store again, or delete it and run its study again."
        )


SLAB_BYTES = 48 * 2**20


def ensemble_requests(study: Study) -> dict[str, Request]:
    """The runs at the study's longest step. `Steps` gives each point its own."""
    points = study.grid
    requests = {"ensemble": Request(Ensemble.of(study), points, study.paths)}
    if study.invasion_paths:
        requests["graph"] = Request(GraphRun.of(study), points, 1)
    if study.keep_paths:
        requests["trajectory"] = Request(Trajectories.of(study), points, study.keep_paths)
    return requests


def trial_requests(study: Study) -> list[Request]:
    """The trials of the step, if the ensemble depends on them."""
    request = trial_request(study, study.grid)
    return [request] if study.chooses_dt or study.invasion_paths else []


@dataclass(frozen=True)
class CachedEnsemble:
    """Where the cache holds an ensemble's records."""

    requests: Mapping[str, Grouped]  # for each of `ensemble_requests`
    trials: Sequence[CacheIndex]

    @classmethod
    def of(cls, study: Study, executor: Executor) -> "CachedEnsemble":
        requests = ensemble_requests(study).items()
        grouped = {name: Grouped.of(study, request, executor) for name, request in requests}
        grouped |= {"graph": grouped["graph"].only("findings")} if study.invasion_paths else {}
        return cls(grouped, list(map(executor.survey, trial_requests(study))))

    @property
    def indexes(self) -> list[CacheIndex]:
        return [*chain(*(grouped.indexes for grouped in self.requests.values())), *self.trials]

    @property
    def stored_indexes(self) -> list[CacheIndex]:
        """Those whose records the store has in full."""
        return [u for name, of in self.requests.items() if name != "graph" for u in of.indexes]

    def missing_paths(self) -> int:
        return sum(index.missing_records() for index in self.requests["ensemble"].indexes)

    def locate(self, index: np.ndarray) -> dict[str, Extract]:
        extracts = {name: grouped.locate(index) for name, grouped in self.requests.items()}
        return extracts | ({"trial": self.trials[0].locate(index)} if self.trials else {})


def ensemble_steps(study: Study) -> int:
    """The path-steps of the ensemble and its trials, if no point's step is halved."""
    return sum(
        request.cost for request in (*ensemble_requests(study).values(), *trial_requests(study))
    )


def ensemble_bytes(study: Study) -> int:
    """The size of a study's records. While its store is made, the cache has them too."""
    return sum(
        request.bytes for request in (*ensemble_requests(study).values(), *trial_requests(study))
    )


def slab_points(study: Study) -> int:
    """How many points are assembled, stored and summarised at a time."""
    each = ensemble_bytes(study) // len(study.grid)
    largest = slab_shape(study.grid.shape, min(max(1, SLAB_BYTES // each), SLAB_POINTS))
    # The slabs are made about equal, since a last slab takes a whole chunk of the disk however few
    # points it has.
    sides = zip(study.grid.shape, largest, strict=True)
    return math.prod(math.ceil(length / math.ceil(length / side)) for length, side in sides)


def with_observed(study: Study, findings: np.ndarray) -> np.ndarray:
    """FINDING records over (point, state), and blank ones for the observed definitions."""
    blank = np.zeros((len(findings), len(study.observe)), FINDING)
    for name in (name for name in FINDING.names or () if FINDING[name].kind == "f"):
        blank[name] = np.nan
    blank["evidence_rounds"] = findings["evidence_rounds"][:, :1]
    return np.hstack([findings, blank])


def _arrays_of_fields(study: Study, dtype: np.dtype) -> dict[str, str]:
    """The name of the array for each field of a path's record that has one."""
    names = {name: name for name in (*Ensemble.MEASURES, "status", "subdivided_steps")}
    return names | (
        {REFLECTED: study.result_name(REFLECTED)} if REFLECTED in (dtype.names or ()) else {}
    )


def _other_fields(study: Study, dtype: np.dtype) -> list[str]:
    return [name for name in dtype.names or () if name not in _arrays_of_fields(study, dtype)]


def family_digest(study: Study) -> str:
    """Studies can share a path only if they share this."""
    return Ensemble(replace(stepper_of(study), dt=1.0), 0, 0).digest


def runs_attribute(study: Study) -> str:
    """The `family_digest`, and then the digests that decide all the records of a store."""
    runs = Ensemble.of(study).digest, Trajectories.of(study).digest
    return " ".join([family_digest(study), *runs, study.grid.digest])


def records_from(
    study: Study, slab: Mapping[str, np.ndarray], run: Run
) -> tuple[np.ndarray, np.ndarray]:
    """A run's records from a store's arrays, and a mask of the points that were not withheld."""
    kept = (slab["status"] != Status.NO_STEP).all(axis=1)
    if isinstance(run, Trajectories):
        records = np.empty((values := slab["trajectory"]).shape[:2], run.dtype)
        records["trajectory"] = values
        return records, kept
    records, others = np.empty(slab["status"].shape, run.dtype), _other_fields(study, run.dtype)
    for field, name in _arrays_of_fields(study, run.dtype).items():
        records[field] = slab[name]
    rest = np.ascontiguousarray(slab[study.result_name(REST)])
    records[others] = rest.view(repack_fields(run.dtype[others]))[..., 0]
    return records, kept


def ensemble_arrays(study: Study, needed: Mapping[str, np.ndarray]) -> Arrays:
    """The store's arrays for some points.

    `needed` has the records of each of `ensemble_requests` at those points, and of any `trial`.
    """
    records = needed["ensemble"]
    arrays: Arrays = {
        name: (("path", "species")[: records[field].ndim - 1], records[field])
        for field, name in _arrays_of_fields(study, records.dtype).items()
    }
    rest = repack_fields(records[_other_fields(study, records.dtype)])[..., None].view("u1")
    arrays[study.result_name(REST)] = ("path", study.result_name("record_byte")), rest
    if study.invasion_paths:
        for name in ("drift_rate_step", "time_average_step"):
            arrays[name] = ("pilot", "species"), needed["trial"][name][:, 0]
        findings = with_observed(study, needed["graph"]["findings"][:, 0])
        arrays |= {name: (("species",), findings[name]) for name in FINDING.names or ()}
    if study.events:
        arrays[EVENT_TIME] = ("path", "event"), study.followed.times(records["first_time"])
    shape = len(records), 0, Trajectories.of(study).time_points, len(study.recorded)
    trajectory = needed["trajectory"]["trajectory"] if study.keep_paths else np.empty(shape)
    arrays["trajectory"] = ("sample", "time", "species"), trajectory
    arrays["dt"] = (), np.full(len(records), study.dt)
    if study.chooses_dt:
        arrays["dt"] = (), study.dt / 2.0 ** needed["trial"]["halvings"][:, 0]
        _withhold(arrays, needed["trial"]["too_long"][:, 0])
    mask = value_mask({name: values for name, (_, values) in arrays.items()})
    return arrays | {study.result_name(MASK): (("path", "species"), mask)}


def _withhold(arrays: Arrays, points: np.ndarray) -> None:
    """Blank the numbers of the `points` at which no affordable step will do."""
    for name, (dims, values) in arrays.items() if points.any() else ():
        if name == "status" or (values.dtype.kind == "f" and dims):
            arrays[name] = dims, (values := values.copy())
            values[points] = Status.NO_STEP if name == "status" else np.nan


def ensemble_coordinates(study: Study) -> Arrays:
    counts = {"path": study.paths, "sample": study.keep_paths}
    counts |= {"pilot": PILOT} if study.invasion_paths else {}
    values = {name: np.arange(n) for name, n in counts.items()}
    values["time"] = times(study, Trajectories.of(study).marks)
    values |= {"event": np.array([*study.events])} if study.events else {}
    drawn = study.draws.of(range(study.paths)) if study.draws else {}
    draws: Arrays = {study.result_name(f"drawn_{k}"): (("path",), u) for k, u in drawn.items()}
    return grid_coordinates(study) | own_dimensions(values) | draws
