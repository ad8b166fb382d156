"""Find where the invasion graph changes along one line of a grid.

A *boundary* is a place where a species' reported invasion rate changes sign, or where a fate
changes. An *edge* joins two neighbouring points of a line, and has the number of the first.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecoepi.ensemble.estimates import Summary
from ecoepi.persistence.evidence import Interval
from ecoepi.persistence.reasons import PERSISTENT, UNDECIDED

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
        rates = reported({k: self.findings[k][:, j] for k in self.findings.dtype.names or ()})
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


def reported(summary: Summary) -> Rates:
    slack = summary["invasion_rate_allowance"]
    return Rates(summary["invasion_rate"], np.where(np.isnan(slack), np.inf, slack))
