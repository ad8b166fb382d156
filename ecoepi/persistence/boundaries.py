"""Find where the invasion graph changes along the grid's lines, and sharpen that by bisection.

A *boundary* is a place where a species' reported invasion rate changes sign, or where a fate
changes. An *edge* joins two neighbouring points of a line, and has the number of the first.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecoepi.ensemble.estimates import Summary
from ecoepi.execution.executor import Executor
from ecoepi.execution.work import Work
from ecoepi.persistence.evidence import Interval
from ecoepi.persistence.graph_run import graphs_of
from ecoepi.persistence.interpolation import REACH, locate
from ecoepi.persistence.reasons import FATES, PERSISTENT, UNDECIDED, community_name
from ecoepi.study.points import snap
from ecoepi.study.study import Study

NO_SPECIES = -1


class Rates(NamedTuple):
    """Rates along a line. `slack` is half the width of their 95% intervals, with all errors."""

    rate: np.ndarray
    slack: np.ndarray

    @property
    def sign(self) -> np.ndarray:
        """It is 0 where it is not sure."""
        return np.where(np.abs(self.rate) > self.slack, np.sign(self.rate), 0)

    def crossed_edges(self) -> list[int]:
        """There are none unless the rate surely takes both signs."""
        known, above = np.isfinite(self.rate), self.rate > 0
        crossed = (above[:-1] != above[1:]) & known[:-1] & known[1:]
        return np.flatnonzero(crossed & (np.ptp(self.sign * known) == 2)).tolist()


class Boundary(NamedTuple):
    species: int  # whose rate changes sign, or NO_SPECIES
    absent: int  # the species that are missing from its community, as bits
    first: int  # the points that it lies between
    last: int
    changes_fate: bool
    rates: Rates | None = None  # None where a fate changes although no rate is seen to


@dataclass
class Line:
    """Some points along one axis, in order of its values. The arrays are over those points."""

    axis: int
    coordinates: np.ndarray
    findings: np.ndarray  # this and the next are fields of `GraphRun`'s records
    laws: np.ndarray
    fate: np.ndarray

    def boundaries(self, species: int) -> list[Boundary]:
        found = [b for j in range(species) for b in self._of_reported_rate(j)]
        explained = [boundary.first for boundary in found if boundary.changes_fate]
        for j, first, last in self._changes_of_fate():
            if not any(first <= edge < last for edge in explained):
                found.append(self._behind_change(j, first, last))
        distinct = {(b.species, b.first, b.last): b for b in found}
        return [distinct[key] for key in sorted(distinct)]

    def _changes_of_fate(self) -> Iterator[tuple[int, int, int]]:
        """Yield each species with two points of different fates, and no decided one in between."""
        for j, fate in enumerate(self.fate.T):
            decided = np.flatnonzero(fate != UNDECIDED)
            for k in np.flatnonzero(fate[decided[:-1]] != fate[decided[1:]]):
                yield j, int(decided[k]), int(decided[k + 1])

    def _rates_in(self, absent: int, j: int) -> Rates:
        """The rate of a species in a community, in all its stable states, where that lasts."""
        laws = self.laws["exists"] & (self.laws["absent"] == absent)
        parts = (np.where(laws, self.laws[name][..., j], np.nan) for name in Interval._fields)
        value, low, high = (part.reshape(len(laws), -1) for part in parts)
        rate = (np.fmin.reduce(value, axis=1) + np.fmax.reduce(value, axis=1)) / 2
        slack = np.fmax(rate - np.fmin.reduce(low, axis=1), np.fmax.reduce(high, axis=1) - rate)
        return Rates(rate, np.where(np.isnan(slack), np.inf, slack))

    def _attractors(self, i: int) -> list[int]:
        laws = self.laws[i]
        return list(laws["absent"][laws["exists"] & laws["is_attractor"]].tolist())

    def _of_reported_rate(self, j: int) -> Iterator[Boundary]:
        rates = _reported({k: self.findings[k][:, j] for k in self.findings.dtype.names or ()})
        for i in rates.crossed_edges():
            # The community may differ at the two ends. The smaller one lasts along the whole edge.
            ends = self.findings["rare_set"][i : i + 2, j].tolist()
            larger, smaller = sorted(ends, key=int.bit_count)
            absent = smaller if i in self._rates_in(smaller, j).crossed_edges() else larger
            # A community that some other species invades is doomed whatever this one does.
            matters = bool({larger, smaller} & {*self._attractors(i + int(rates.rate[i] > 0))})
            changing = [k for k, first, last in self._changes_of_fate() if first <= i < last]
            may_change = bool(changing) or UNDECIDED in self.fate[i : i + 2, j]
            yield Boundary(j, absent, i, i + 1, j in changing or (matters and may_change), rates)

    def _behind_change(self, j: int, first: int, last: int) -> Boundary:
        """The rate that changes a fate by opening or closing an attractor, if there is one.

        There is none where a species ceases to hold on, or a stable state appears.
        """
        for absent in self._attractors(first) + self._attractors(last):
            for k in (k for k in range(absent.bit_length()) if absent >> k & 1):
                rates = self._rates_in(absent, k)
                for i in (i for i in rates.crossed_edges() if first <= i < last):
                    return Boundary(k, absent, i, i + 1, True, rates)
        side = last if self.fate[first, j] == PERSISTENT else first
        absent = int(self.findings["evidence_community"][side, j])
        return Boundary(NO_SPECIES, absent, first, last, True)

    def insert(self, edge: int, coordinates: np.ndarray, graph: np.ndarray) -> None:
        fate = FATES[graph["findings"]["evidence_reason"]]
        new = {"coordinates": coordinates, "findings": graph["findings"], "laws": graph["laws"]}
        for name, value in (new | {"fate": fate}).items():
            setattr(self, name, np.insert(getattr(self, name), edge + 1, value, axis=0))


def _reported(summary: Summary) -> Rates:
    slack = summary["invasion_rate_allowance"]
    return Rates(summary["invasion_rate"], np.where(np.isnan(slack), np.inf, slack))


def _lines(study: Study, summary: Summary, executor: Executor) -> Iterator[Line]:
    """Yield the lines along which something changes, with only the points near those changes."""
    grid, graphs = study.grid, graphs_of(study, study.grid, executor).only("findings", "laws")
    n = len(study.model.states)
    rates, fate = Rates(*(part[:, :n] for part in _reported(summary))), summary["fate"][:, :n]
    for a, axis in ((a, axis) for a, axis in enumerate(study.axes) if not axis.scenarios):
        lines = np.moveaxis(np.arange(len(grid)).reshape(grid.shape), a, -1)
        for index in lines[..., np.argsort(axis.values)].reshape(-1, len(axis.values)):
            here = Rates(rates.rate[index], rates.slack[index])
            marks = fate[index], here.sign, here.rate > 0
            edges = np.flatnonzero(np.any([mark[:-1] != mark[1:] for mark in marks], axis=(0, 2)))
            if len(edges):
                near = (edges[:, None] + np.arange(1 - REACH, 1 + REACH)).clip(0, len(index) - 1)
                found = graphs[index := index[np.unique(near)]]
                findings, laws = found["findings"].copy(), found["laws"].copy()
                findings["invasion_rate"] = rates.rate[index]  # which the summary may withhold
                yield Line(a, grid.coordinates(index), findings, laws, fate[index])


def _bisect(study: Study, lines: list[Line], executor: Executor) -> None:
    """Add a point in the middle of each edge that holds a boundary, or one end of its stretch."""
    edges, middles = [], []
    for line in lines:
        found = line.boundaries(len(study.model.species))
        for i in sorted({i for b in found for i in (b.first, b.last - 1)}, reverse=True):
            ends, middle = line.coordinates[i : i + 2, line.axis], line.coordinates[i].copy()
            is_log = study.axes[line.axis].log
            middle[line.axis] = snap(np.sqrt(ends.prod()) if is_log else ends.mean())
            if middle[line.axis] not in ends:
                edges.append((line, i))
                middles.append(middle)
    if edges:
        graphs = graphs_of(study, study.grid.rows(np.array(middles)), executor)
        for n, (line, i) in enumerate(edges):
            line.insert(i, middles[n], graphs[np.array([n])][0])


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
def locate_boundaries(work: Work) -> None:
    study = work.study
    has_lines = study.invasion_paths and study.axes
    lines = list(_lines(study, work.summary(), work.executor)) if has_lines else []
    for _ in range(study.refine):
        _bisect(study, lines, work.executor)
    found = [(line, b) for line in lines for b in line.boundaries(len(study.model.species))]
    rows = [_row(study, *pair) for pair in sorted(found, key=lambda pair: pair[1].species)]
    columns = ["species", "axis", *(axis.name for axis in study.axes), "low", "high"]
    columns += map(study.result_name, ("community", "changes_fate"))
    work.outputs.write_table("boundaries.csv", [pd.DataFrame(rows, columns=columns)])
