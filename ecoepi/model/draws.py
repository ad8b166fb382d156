"""The values that each path draws for a study's uncertain names.

A draw depends only on the seed, the name and the path's number. So all points share the draws, and
more paths leave the first ones as they were.
"""

import hashlib
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecoepi.expressions.tree import Node, prefix_form, symbol
from ecoepi.model.means import Known, Means
from ecoepi.model.model import with_starts
from ecoepi.model.processes import mapped

Law = tuple[str, Sequence[float]]  # its name, and its arguments
PURPOSE = 2**32  # of the random numbers, which no noise of the solver has


def _uniforms(seed: int, name: str, numbers: range) -> np.ndarray:
    generator = np.random.Philox(
        key=seed, counter=[numbers.start, zlib.crc32(name.encode()), PURPOSE, 0]
    )
    return ((generator.random_raw((len(numbers), 4))[:, 0] >> np.uint64(12)) + 0.5) * 2.0**-52


@np.errstate(all="ignore")
def _quantiles(law: Law, shares: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    kind, (first, *_), last = law[0], law[1], law[1][-1]
    match kind:
        case "uniform":
            return first + (last - first) * shares
        case "exponential":
            return -first * np.log1p(-shares)
        case "choice":
            below = np.cumsum(law[1][1::2])
            return np.take(law[1][::2], np.searchsorted(below, shares * below[-1]))
    normal = np.asarray(first + last * ndtri(shares))
    return np.exp(normal) if kind == "lognormal" else normal


@dataclass(frozen=True)
class Draws:
    laws: Mapping[str, Law]
    table: Mapping[str, np.ndarray]  # joint draws, of which a path takes a whole row
    seed: int
    columns: Sequence[str]  # of a point
    starts: Mapping[str, Node]  # the initial values that follow from other values
    means: Means
    given: Sequence[str]  # the columns that are neither those nor means

    @cached_property
    def digest(self) -> str:
        formulas = (
            *self.starts.values(),
            *(u for k in self.columns for u in self.means.behind(symbol(k))),
        )
        meaning = mapped((*formulas, self.means.chain, self.means.marks), prefix_form)
        text = repr((self.laws, [*self.table], self.seed, self.columns, self.given, meaning))
        numbers = b"".join(values.astype("<f8").tobytes() for values in self.table.values())
        return hashlib.sha256(text.encode() + numbers).hexdigest()

    @cached_property
    def _order(self) -> np.ndarray:
        """A chain of posterior draws is shuffled, since its neighbours are alike."""
        return _uniforms(self.seed, "", range(len(next(iter(self.table.values()))))).argsort()

    def of(self, paths: range) -> dict[str, np.ndarray]:
        """No row of a table is used twice until all have been used."""
        drawn = {k: _quantiles(law, _uniforms(self.seed, k, paths)) for k, law in self.laws.items()}
        rows = self._order.take(np.array(paths), mode="wrap") if self.table else None
        return drawn | {name: values[rows] for name, values in self.table.items()}

    def values(self, points: np.ndarray, paths: range) -> dict[str, np.ndarray]:
        """The parameters and initial values of each path at each point, flattened."""
        known = {k: points[:, self.columns.index(k)].repeat(len(paths)) for k in self.given}
        known |= {name: np.tile(values, len(points)) for name, values in self.of(paths).items()}
        return with_starts(known, self.starts)

    def rows(self, points: np.ndarray, paths: range) -> np.ndarray:
        """What the solver takes in place of the points, over (point, path, column)."""
        known = Known(self.values(points, paths), self.means)
        columns = np.broadcast_arrays(*(known[name] for name in self.columns))
        return np.stack(columns, axis=1).reshape(len(points), len(paths), -1)
