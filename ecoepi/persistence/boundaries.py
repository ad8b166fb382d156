"""The table boundaries.csv: the changes along all of a grid's lines, sharpened by bisection."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from ecoepi.ensemble.step_groups import Grouped
from ecoepi.execution.cache import grouped
from ecoepi.execution.work import Work
from ecoepi.execution.workers import mapped
from ecoepi.io.outputs import Outputs
from ecoepi.io.slabs import SLAB_POINTS
from ecoepi.io.zarr_files import ByPoint
from ecoepi.persistence.graph_run import graphs_of
from ecoepi.persistence.interpolation import REACH, locate
from ecoepi.persistence.lines import NO_SPECIES, Boundary, Line, reported
from ecoepi.persistence.reasons import FATES, community_name
from ecoepi.study.points import snap
from ecoepi.study.study import Study

# What the summary has for a point and a state: the fate, as a place in FATES, and the rate's sign.
MARK = np.dtype([("fate", "u1"), ("sign", "i1"), ("is_above", "?"), ("is_known", "?")])
LINE_POINTS = 2000  # in one task
OfLine = Callable[[Study, int, Line], list[Any]]


@np.errstate(invalid="ignore")
def _marks(study: Study, inputs: Outputs) -> np.ndarray:
    summary = ByPoint(inputs.store("summary.zarr"), study.grid.dims, study.grid.numbers)
    rates = reported(summary)
    marks, (fates, first) = np.empty(rates.rate.shape, MARK), np.unique(FATES, return_index=True)
    marks["fate"], marks["sign"] = first[np.searchsorted(fates, summary["fate"])], rates.sign
    marks["is_above"], marks["is_known"] = rates.rate > 0, ~np.isnan(rates.rate)
    return marks[:, : len(study.model.states)]


@dataclass(frozen=True)
class Found:
    """Points on lines, in order of the lines: those of the grid, or of one round of bisection."""

    line: np.ndarray  # its number among those along its axis, plus the grid's size times the axis's
    coordinates: np.ndarray
    graphs: Grouped
    index: np.ndarray  # in `graphs`
    marks: np.ndarray | None = None  # for those of the grid, where the summary may withhold a rate

    def between(self, first: int, stop: int) -> tuple[Any, ...]:
        """What `_lines` takes of the lines with those numbers."""
        part = slice(*np.searchsorted(self.line, [first, stop]))
        marks = None if self.marks is None else self.marks[part]
        return self.line[part], self.coordinates[part], self.graphs.locate(self.index[part]), marks


def _near_changes(work: Work) -> Found | None:
    """The grid's points that lie near a change along one of its lines."""
    study, grid, executor = work.study, work.study.grid, work.executor
    graphs = graphs_of(study, grid, executor).only("findings", "laws")
    parts = ((study.among(index), work.inputs) for _, index in grid.slabs(SLAB_POINTS))
    marks = np.concatenate(mapped(executor.pool_for(len(grid)), _marks, parts))
    compared = marks.copy()
    compared["is_known"] = False
    codes, numbers, points = compared.view("u4"), [np.empty(0, int)], [np.empty(0, int)]
    for a, axis in ((a, axis) for a, axis in enumerate(study.axes) if not axis.scenarios):
        lines = np.moveaxis(np.arange(len(grid)).reshape(grid.shape), a, -1)
        lines = lines[..., np.argsort(axis.values)].reshape(-1, len(axis.values))
        line, edge = np.nonzero(np.any([np.diff(state[lines]) for state in codes.T], axis=0))
        near = (edge[:, None] + np.arange(1 - REACH, 1 + REACH)).clip(0, len(axis.values) - 1)
        near = np.unique(line[:, None] * len(axis.values) + near)
        numbers.append(a * len(grid) + near // len(axis.values))
        points.append(lines.ravel()[near])
    index = np.concatenate(points)
    found = Found(np.concatenate(numbers), grid.coordinates(index), graphs, index, marks[index])
    return found if len(index) else None


def _lines(size: int, parts: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Line]]:
    """Yield each line after its number. `size` is the number of points in the grid."""
    columns = []
    for line, coordinates, graphs, marks in parts:
        found = graphs.read()[:, 0]
        fate = found["findings"]["evidence_reason"] if marks is None else marks["fate"]
        if marks is not None:
            found["findings"]["invasion_rate"][~marks["is_known"]] = np.nan
        columns.append((line, coordinates, found["findings"], found["laws"], FATES[fate]))
    line, *fields = map(np.concatenate, zip(*columns, strict=True))
    for number, here in grouped(line):
        here = here[np.argsort(fields[0][here, number // size])]
        yield number, Line(number // size, *(field[here] for field in fields))


def _middles(study: Study, number: int, line: Line) -> list[tuple[int, np.ndarray]]:
    """The point in the middle of each edge that holds a boundary, or one end of its stretch."""
    found, middles = line.boundaries(len(study.model.species)), []
    for i in sorted({i for b in found for i in (b.first, b.last - 1)}):
        ends, middle = line.coordinates[i : i + 2, line.axis], line.coordinates[i].copy()
        is_log = study.axes[line.axis].log
        middle[line.axis] = snap(np.sqrt(ends.prod()) if is_log else ends.mean())
        if middle[line.axis] not in ends:
            middles.append((number, middle))
    return middles


def _rows(study: Study, number: int, line: Line) -> list[tuple[int, list[object]]]:
    return [(b.species, _row(study, line, b)) for b in line.boundaries(len(study.model.species))]


def _row(study: Study, line: Line, boundary: Boundary) -> list[object]:
    axis, first = study.axes[line.axis], boundary.first
    x = np.log(line.coordinates[:, line.axis]) if axis.log else line.coordinates[:, line.axis]
    if boundary.rates:
        found = np.clip(locate(x, *boundary.rates, first), x[0], x[-1])
    else:
        found = np.array([(x[first] + x[boundary.last]) / 2, x[first], x[boundary.last]])
    place = line.coordinates[first].copy()
    place[line.axis], low, high = np.exp(found) if axis.log else found
    species = "" if boundary.species == NO_SPECIES else study.model.states[boundary.species]
    community = community_name(study.model, boundary.absent)
    shown = (axis.shown(value).item() for axis, value in zip(study.axes, place, strict=True))
    return [species, axis.name, *shown, low, high, community, boundary.changes_fate]


@np.errstate(invalid="ignore")
def _of_some_lines(function: OfLine, study: Study, size: int, *parts: tuple[Any, ...]) -> list[Any]:
    return [each for line in _lines(size, parts) for each in function(study, *line)]


def _of_all_lines(function: OfLine, work: Work, found: Sequence[Found]) -> list[Any]:
    """Have the workers apply a function to every line, and join what it returns."""
    cuts = [*np.unique(found[0].line[::LINE_POINTS]).tolist(), found[0].line[-1] + 1]
    common = function, work.study.without_points(), len(work.study.grid)
    parts = ((*common, *(each.between(*ends) for each in found)) for ends in pairwise(cuts))
    return list(chain(*mapped(work.executor.pool_for(len(work.study.grid)), _of_some_lines, parts)))


def locate_boundaries(work: Work) -> None:
    study, rows = work.study, []
    if study.invasion_paths and study.axes and (first := _near_changes(work)):
        found = [first]
        while len(found) <= study.refine and (middles := _of_all_lines(_middles, work, found)):
            line, coordinates = map(np.array, zip(*middles, strict=True))
            graphs = graphs_of(study, study.grid.rows(coordinates), work.executor)
            index = np.arange(len(line))
            found.append(Found(line, coordinates, graphs.only("findings", "laws"), index))
        rows = [row for _, row in sorted(_of_all_lines(_rows, work, found), key=itemgetter(0))]
    columns = ["species", "axis", *(axis.name for axis in study.axes), "low", "high"]
    columns += map(study.result_name, ("community", "changes_fate"))
    work.outputs.write_table("boundaries.csv", [pd.DataFrame(rows, columns=columns)])
