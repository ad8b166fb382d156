"""Work out one integral at many settings of its parameters. It is NaN unless it can be trusted.

No rule of integration notices a peak that lies between its nodes. So the *landmarks*, which are the
peaks, kinks and poles, are found first, from the parts of the formula. Then scipy's tanh-sinh rule
is used on the *pieces* between them. Beyond the ends of the scale of `magnitudes.py`, which defines
*span* and *place*, the integrand is continued as a power of the distance.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import tanhsinh
from scipy.optimize.elementwise import find_minimum, find_root

from ecoepi.expressions.calculus.magnitudes import REACH, Function, Magnitude, Spans
from ecoepi.expressions.definitions import free_names
from ecoepi.expressions.functions import KINKS, SIGMOIDS
from ecoepi.expressions.tree import BINDERS, PI, Node, has, terms_of, times
from ecoepi.tolerances import LAST_BITS

# Landmarks are sought on a grid of CELLS cells, which is made up to FINEST times finer for an
# oscillating integrand. A sharp peak is looked at again at CLOSER_LOOK places.
CELLS, CLOSER_LOOK, FINEST = 48, 13, 32
FULL_TURN = 7.0  # in radians, with room for rounding
SPANS_AT_ONCE = 1000
PROBES = np.outer([-1, 1], 2 * 6.0 ** -np.arange(13)).ravel()  # distances from a landmark
SHARP = 1.0  # a peak is followed to its top if it falls by this many e-folds to a neighbour
NEGLIGIBLE_PART = 1e-15  # a part below this share of the integral is left out
# The change allowed from one level of the rule to the next, as a share of the integral. The error
# that scipy reports is the square of that change.
CHANGE = 1e-7
TRUSTED = 1e-5  # the most that may remain in doubt, as a share of the integral of |f|
MOST_HALVINGS, MOST_PIECES = 24, 200
LEAST_DECAY = 1e-6  # a tail that falls more slowly, for each e-fold of distance, diverges
ROUNDED_AWAY = -1e12  # a logarithm below this has no digits left for its slope
BESIDE = 1e-11  # within this of a landmark, a formula may be undefined
FLAT = 1e-6  # a rise of fewer e-folds than this is rounding error, and not a peak


def integrate(f: Function, body: Node, variable: str, a: np.ndarray, b: np.ndarray) -> Magnitude:
    """The integral of `body` from a to b, for each row.

    A range with two infinite ends is cut at 0.
    """
    cut = np.where(np.isfinite(a), a, np.where(np.isfinite(b), b, 0.0))
    row, start, end = np.tile(np.arange(len(a)), 2), np.tile(cut, 2), np.concatenate([b, a])
    sign = np.repeat([1.0, -1.0], len(a)) * np.sign(end - start)
    factor, error, power = np.zeros(len(row)), np.zeros(len(row)), np.full(len(row), -np.inf)

    def integrand(spans_here: np.ndarray) -> _Integrand:
        return _Integrand(
            f, body, variable, Spans.of(start[spans_here], end[spans_here]), row[spans_here]
        )

    wanted = np.flatnonzero(start != end)
    fineness = _fineness(integrand(wanted))
    for fine in np.unique(fineness).tolist():
        alike, most = wanted[fineness == fine], max(1, SPANS_AT_ONCE // fine)
        for batch in (alike[i : i + most] for i in range(0, len(alike), most)):
            factor[batch], error[batch], power[batch] = _over_spans(
                integrand(batch), CELLS * fine + 1
            )
    top = np.nan_to_num(power.reshape(2, -1).max(axis=0), neginf=0.0)
    total, doubt = (np.bincount(row, u * np.exp(power - top[row])) for u in (sign * factor, error))
    trusted = (doubt <= TRUSTED * (1 + np.abs(total))) & np.isfinite(total)
    total = np.where(np.abs(total) < 10 * CHANGE**2, 0.0, total)
    return Magnitude(np.where(trusted, total, np.nan), top)


@dataclass(frozen=True)
class _Integrand:
    f: Function
    body: Node
    variable: str
    spans: Spans
    rows: np.ndarray  # for each span, the row of settings that it belongs to

    def part(self, node: Node, place: np.ndarray, span: np.ndarray) -> Magnitude:
        """Evaluate a part of the integrand at some places.

        The whole body is also multiplied by d(variable)/d(place), so that it can be integrated over
        the places.
        """
        value, stretch = self.spans.values(place, span)
        found = self.f(node, value, self.rows[span])
        power = found.exponent + stretch if node is self.body else found.exponent
        return Magnitude(*np.broadcast_arrays(found.factor, power, place)[:2])

    def parts(self, node: Node) -> Iterator[Node]:
        """The subexpressions that depend on the variable, leaving out partial sums."""
        if node.args and self.variable in free_names(node):
            yield node
            inner = terms_of(node) if node.op in ("+", "-") else node.args
            for arg in inner if node.op not in BINDERS else ():
                yield from self.parts(arg)

    def peaked(self) -> list[Node]:
        """The expressions to search for peaks: the body, and the curved terms of its sums, since
        the peak of one term may not show in the sum."""
        sums = (u for u in self.parts(self.body) if u.op in ("+", "-", "min", "max"))
        terms = (term for u in sums for arg in u.args for term in terms_of(arg))
        curved = (u for u in terms if has(u, "exp", "^", "/") and any(self.parts(u)))
        return [self.body, *dict.fromkeys(curved)]

    def vanishing(self) -> list[Node]:
        """Expressions at whose changes of sign the integrand may have a kink, a pole or a peak."""
        found = []
        for u in self.parts(self.body):
            if u.op in ("floor", "mod"):
                cycles = u.args[0] if u.op == "floor" else Node("/", u.args)
                found.append(Node("sin", (times(PI, cycles),)))
            elif u.op in ("min", "max"):
                found += [Node("-", (a, b)) for i, a in enumerate(u.args) for b in u.args[:i]]
            elif u.op in (*KINKS, "/", "sqrt", "log", *SIGMOIDS) or _is_steep(u):
                found.append(inner := u.args[u.op == "/"])
                found += [v for v in self.parts(inner) if v.op in ("+", "-", "sin", "cos")]
        return [u for u in dict.fromkeys(found) if self.variable in free_names(u)]


def _is_steep(node: Node) -> bool:
    return node.op == "exp" or (node.op == "^" and node.args[1].number not in (2, 3, 4))


def _fineness(g: _Integrand) -> np.ndarray:
    """How many times finer than usual each span's grid must be, to follow any cycles."""
    cycles, spans = np.ones(len(g.rows)), np.arange(len(g.rows))[:, None]
    for u in dict.fromkeys([*g.parts(g.body), *g.vanishing()]):
        if u.op in ("sin", "cos"):
            angles = g.part(u.args[0], g.spans.grid(5), spans).plain()
            cycles = np.fmax(cycles, np.abs(np.diff(angles)).sum(axis=1) / FULL_TURN)
    return 2 ** np.ceil(np.log2(cycles.clip(1, FINEST))).astype(int)


def _tops(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row and the column of each local maximum, and whether it is sharp."""
    left, right = logs[:, 1:-1] - logs[:, :-2], logs[:, 1:-1] - logs[:, 2:]
    row, column = np.nonzero((left > 0) & (right >= 0) & (np.maximum(left, right) > FLAT))
    return row, column + 1, np.maximum(left, right)[row, column] > SHARP


def _peaks(g: _Integrand, node: Node, grid: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    def depth(place: np.ndarray, span: np.ndarray) -> np.ndarray:
        return np.nan_to_num(-g.part(node, place, span.astype(int)).log(), nan=-1e300).clip(
            -1e300, 1e300
        )

    span, column, sharp = _tops(-depth(grid, np.arange(len(grid))[:, None]))
    yield span[~sharp], grid[span, column][~sharp]
    span, column = span[sharp], column[sharp]
    # Two peaks may share a cell of the grid.
    left, middle, right = (grid[span, column + i, None] for i in (-1, 0, 1))
    way = np.linspace(-1, 1, CLOSER_LOOK)
    fine = middle + way * np.where(way < 0, middle - left, right - middle)
    row, column, sharp = _tops(-depth(fine, span[:, None]))
    yield span[row][~sharp], fine[row, column][~sharp]
    if sharp.any():
        row, column = row[sharp], column[sharp]
        bracket = tuple(fine[row, column + i] for i in (-1, 0, 1))
        tolerances = {"fatol": 0.01, "frtol": 0.0, "xatol": LAST_BITS, "xrtol": 1e-15}
        found = find_minimum(depth, bracket, args=(span[row],), tolerances=tolerances, maxiter=200)
        yield span[row], np.where(np.isfinite(found.x), found.x, bracket[1])


def _zeros(g: _Integrand, node: Node, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    def value(place: np.ndarray, span: np.ndarray) -> np.ndarray:
        return g.part(node, place, span.astype(int)).plain().clip(-1e300, 1e300)

    signs = np.sign(g.part(node, grid, np.arange(len(grid))[:, None]).factor)
    span, column = np.nonzero(signs[:, 1:] * signs[:, :-1] < 0)
    if not len(span):
        return span, np.zeros(0)
    bracket = grid[span, column], grid[span, column + 1]
    found = find_root(value, bracket, args=(span,), tolerances={"xatol": 1e-16})
    return span, np.where(np.isfinite(found.x), found.x, bracket[0])


def _landmarks(g: _Integrand, grid: np.ndarray) -> np.ndarray:
    """The places of the landmarks, over (span, landmark), padded with NaN."""
    found = [pair for node in g.peaked() for pair in _peaks(g, node, grid)]
    found += [_zeros(g, node, grid) for node in g.vanishing()]
    span, place = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(span, kind="stable")
    span, place = span[order], place[order]
    rank = np.arange(len(span)) - np.searchsorted(span, span)
    table = np.full((len(grid), rank.max(initial=-1) + 1), np.nan)
    table[span, rank] = place
    return table


def _tails(g: _Integrand, log_size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each span, the integral beyond the ends of the scale and its error, both in units of
    exp(log_size)."""
    total, doubt = np.zeros((2, len(log_size)))
    for end, inward in zip(g.spans.limits(), (1, -1), strict=True):
        step = np.where(np.abs(end) == REACH, 8.0, 1.0)[:, None]
        places = end[:, None] + inward * step * np.arange(3)
        found = g.part(g.body, places, np.arange(len(end))[:, None])
        decay, last = np.diff(found.log()) / step, found.over(log_size[:, None])[:, 0]
        tail = np.where(last == 0, 0.0, last / decay[:, 0])
        error = np.where(last == 0, 0.0, np.abs(tail - last / decay[:, 1]))
        diverges = ~(decay[:, 0] > LEAST_DECAY) & ~(found.log()[:, 0] < ROUNDED_AWAY)
        total, doubt = total + tail, doubt + np.where(diverges, np.inf, error)
    return total, doubt


def _over_spans(g: _Integrand, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each span's integral and its error, and the logarithm of the unit that they are in."""
    grid = g.spans.grid(count)
    marks, spans = _landmarks(g, grid), np.arange(len(grid))
    probes = (marks[..., None] + PROBES).reshape(len(grid), -1)
    places = np.hstack([marks, probes, grid])
    places = np.where(np.isnan(places), grid[:, :1], places).clip(grid[:, :1], grid[:, -1:])
    order = np.argsort(places, axis=1, kind="stable")
    is_mark = np.pad(~np.isnan(marks), [(0, 0), (0, places.shape[1] - marks.shape[1])])
    places, is_mark = (np.take_along_axis(u, order, axis=1) for u in (places, is_mark))
    logs, widths = g.part(g.body, places, spans[:, None]).log(), np.log(np.diff(places))
    undefined = (~(logs < np.inf) & ~is_mark).any(axis=1)

    # Between two of these places the integrand only rises or only falls.
    least = np.fmin(logs[:, 1:], logs[:, :-1]) + widths
    top = np.where(least < np.inf, least, -np.inf).max(axis=1)
    most = np.maximum(logs[:, 1:], logs[:, :-1]) + widths
    top = np.where(top > -np.inf, top, np.where(most < np.inf, most, -np.inf).max(axis=1))
    top = np.nan_to_num(top, neginf=0.0)
    log_size = np.round(top + np.log(np.fmax(np.nansum(np.exp(least - top[:, None]), axis=1), 1)))
    total, doubt = _tails(g, log_size)
    undefined |= ~np.isfinite(doubt)

    matters = ~(most < log_size[:, None] + np.log(NEGLIGIBLE_PART)) & ~undefined[:, None]
    padded = np.pad(matters, [(0, 0), (1, 1)])
    span, first = np.nonzero(matters & (~padded[:, :-2] | is_mark[:, :-1]))
    last = np.nonzero(matters & (~padded[:, 2:] | is_mark[:, 1:]))[1] + 1
    inner, error = _over_pieces(g, span, places[span, first], places[span, last], log_size)
    return total + inner, np.where(undefined, np.inf, doubt + error), log_size


def _over_pieces(
    g: _Integrand, span: np.ndarray, low: np.ndarray, high: np.ndarray, log_size: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sum over each span's pieces, and its error. A piece is halved until the rule agrees."""
    total, error = np.zeros((2, len(log_size)))
    levels: list[np.ndarray] = []

    def f(
        offset: np.ndarray, start: np.ndarray, width: np.ndarray, spans_here: np.ndarray
    ) -> np.ndarray:
        spans_here = spans_here.astype(int)
        values = g.part(g.body, start + offset, spans_here).over(log_size[spans_here])
        if not (valid := np.isfinite(values)).all():  # which scipy would quietly replace
            inside = np.minimum(offset, width - offset) > BESIDE
            error[np.broadcast_to(spans_here, values.shape)[inside & ~valid]] = np.inf
        return np.where(valid, values, 0.0)

    def note(state: Any) -> None:
        """scipy calls this before the first level, and after each one."""
        levels.append(state.integral.copy())

    for halvings in range(MOST_HALVINGS, -1, -1):
        if not len(span):
            break
        levels.clear()
        options = {"minlevel": 3, "maxlevel": 4, "atol": CHANGE**2, "rtol": 0.0, "callback": note}
        found = tanhsinh(f, 0.0, high - low, args=(low, high - low, span), **options)
        change = np.abs(found.integral - levels[:2][-1])
        unsure = ~(found.error <= CHANGE**2) & ~(change <= CHANGE / 10)
        again = unsure & (np.bincount(span, unsure)[span] <= MOST_PIECES) & (halvings > 0)
        again &= np.isfinite(error[span])
        total += np.bincount(span, np.where(again, 0.0, found.integral), len(total))
        error += np.bincount(span, np.where(unsure & ~again, change, 0.0), len(total))
        span, low, high = span[again], low[again], high[again]
        middle = (low + high) / 2
        span, low, high = np.tile(span, 2), np.hstack([low, middle]), np.hstack([middle, high])
    return total, error
