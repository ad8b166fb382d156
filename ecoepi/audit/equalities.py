"""Meet conditions such as b == 0 or R0 == 1, which no point would meet by chance."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ecoepi.audit.box import Box, Values, count_of, rows_of
from ecoepi.model.expression import Node, evaluate, has

MOST_BRANCHES = 16


def branches(conditions: Sequence[Node]) -> list[list[Node]]:
    """The alternative sets of equalities that can meet the conditions. An `or` makes several."""

    def of(node: Node) -> list[list[Node]]:
        if not has(node, "=="):
            return [[]]
        if node.op == "or":
            return [branch for part in node.args for branch in of(part)]
        return [[node]] if node.op == "==" else branches(node.args)

    ways = itertools.islice(itertools.product(*map(of, conditions)), MOST_BRANCHES)
    return [list(own) for own in dict.fromkeys(tuple(itertools.chain(*way)) for way in ways)]


def meet(box: Box, equalities: Sequence[Node], values: Values) -> Values:
    """A copy of the values, with one changed to meet each equality where that is possible."""
    values, settled = {name: own.copy() for name, own in values.items()}, set(box.fixed)
    # The equalities with the fewest names go first, and later ones leave those names alone.
    for equality in sorted(equalities, key=lambda node: len(box.names_behind(node))):
        free = [name for name in box.names_behind(equality) if name not in settled]
        settled.update(free)
        for way, name in itertools.product((_stated, _solved, _zero), free):
            if not len(rows := np.flatnonzero(~_holds(box, equality, values))):
                break
            for value in way(box, equality, name, own := rows_of(values, rows)):
                met = _holds(box, equality, own | {name: value})
                values[name][rows[met]] = value[met]
    return values


def _holds(box: Box, equality: Node, values: Values) -> np.ndarray:
    return np.broadcast_to(evaluate(equality, box.model.with_thresholds(values)), count_of(values))


def _stated(box: Box, equality: Node, name: str, values: Values) -> Iterator[np.ndarray]:
    """If the name stands alone on one side, yield the other side, even if out of range."""
    for side, other in itertools.permutations(equality.args):
        if side.name == name and name not in box.names_behind(other):
            yield evaluate(other, box.model.with_thresholds(values)) + np.zeros(count_of(values))


def _solved(box: Box, equality: Node, name: str, values: Values) -> Iterator[np.ndarray]:
    """Yield a root of the equality within the name's range."""
    from scipy.optimize.elementwise import find_root

    def gap(value: np.ndarray, rows: np.ndarray) -> np.ndarray:
        known = box.model.with_thresholds(rows_of(values, rows.astype(int)) | {name: value})
        return evaluate(Node("-", equality.args), known) + 0 * value

    for own in (own for own in box.ranges if list(own.sets) == [name]):
        with np.errstate(all="ignore"):
            yield find_root(gap, (own.low, own.high), args=(np.arange(count_of(values)),)).x


def _zero(box: Box, equality: Node, name: str, values: Values) -> Iterator[np.ndarray]:
    """Yield 0, which meets an equality such as sigma1*sigma2 == 0."""
    yield np.zeros(count_of(values))
