"""Means over the marks and the regimes, among them the mean effect of a jump on each state.

Each mean gets a name, and is then used like a parameter. Any other formula of the parameters
that needs a name, such as an integral, is handled as the mean of something that is not random.

A *compensated* jump has its rate times its mean effect subtracted from the drift.
"""

import functools
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ecoepi.expressions.calculus.formulas import needs_calculus, worked_out
from ecoepi.expressions.functions import KINKS
from ecoepi.expressions.tree import (
    ONE,
    ZERO,
    ExpressionError,
    Node,
    added,
    as_text,
    evaluate,
    names,
    number,
    substitute,
    symbol,
    terms_of,
    times,
    walk,
)
from ecoepi.model import processes
from ecoepi.model.processes import Chain, Jump, Mark, Switched
from ecoepi.tolerances import CANCELLED

# The standard values at which an integral is cut into parts.
CUTS = {
    "uniform": (0.0, 1.0),
    "normal": (-37.0, -7.5, 0.0, 7.5, 37.0),
    "exponential": (0.0, 4.0, 36.8, 700.0),
}
MOST_DIMENSIONS = 3  # of one integral
# A mean is rounded to this many digits. Further ones could differ between machines, and so miss the
# cache.
DIGITS = 12
RULES = 48, 64  # the sizes of two of Gauss's rules
LASTING_TAIL = 1e-10  # a mean diverges if this share of its size is left at the end of a law
TRUSTED_ERROR = 1e-6  # the largest share of its size by which a mean may be in doubt


@np.errstate(all="ignore")
def means_over(
    node: Node, marks: Sequence[Mark], values: Mapping[str, np.ndarray], count: int
) -> np.ndarray:
    """The mean of an expression over its marks, or NaN where it has none.

    `values` has an array of `count` settings for each other name, and the result is as long.
    """
    used = tuple(processes.used_by(node, marks))
    # Terms with different marks are far quicker apart.
    if len(used) > 1 and len(terms := list(terms_of(node))) > 1:
        return np.sum([means_over(term, marks, values, count) for term in terms], axis=0)
    means = _by_fixed_rules(node, used, values) * np.ones(count)
    for i in np.flatnonzero(np.isnan(means)):
        numbers = {name: number(column[i]) for name, column in values.items()}
        means[i] = _mean(
            *processes.mapped((node, used), functools.partial(substitute, meanings=numbers))
        )
    return np.array([float(f"{mean:.{DIGITS}g}") for mean in means.tolist()])


def _by_fixed_rules(
    node: Node, marks: Sequence[Mark], values: Mapping[str, np.ndarray]
) -> np.ndarray:
    """The mean by Gauss rules, or NaN where they cannot be trusted.

    This is quick for many settings at once.
    """
    if not marks:
        return np.asarray(evaluate(node, values))
    mark, name = marks[0], marks[0].symbol.name
    if mark.law == "choice":
        parts = (
            evaluate(share, values)
            * _by_fixed_rules(substitute(node, {name: value}), marks[1:], values)
            for share, value in processes.choices(mark)
        )
        return np.asarray(sum(parts))
    if len(marks) > 1 or any(
        part.op in KINKS and processes.used_by(part, marks) for part in walk(node)
    ):
        return np.array(math.nan)
    node = substitute(node, {name: processes.from_standard(mark, mark.symbol)})
    columns = {key: column[:, None] for key, column in values.items()}
    coarse, fine = (
        weights * evaluate(node, columns | {name: places})
        for weights, places in (processes.standard_rule(mark.law, count) for count in RULES)
    )
    mean, least = fine.sum(axis=-1), np.abs(fine).sum(axis=-1) * 10.0 ** -(DIGITS + 1)
    agree = np.abs(coarse.sum(axis=-1) - mean) <= least
    return np.where(agree, np.where(np.abs(mean) < least, 0.0, mean), math.nan)


@functools.lru_cache(2**16)
def _mean(node: Node, marks: tuple[Mark, ...]) -> float:
    """The mean of an expression of marks alone, whose laws have only numbers as arguments."""
    if not marks:
        return float(evaluate(node, {}))
    for mark in (mark for mark in marks if mark.law == "choice"):
        others = tuple(other for other in marks if other is not mark)
        shares = [(float(evaluate(share, {})), value) for share, value in processes.choices(mark)]
        parts = (
            share * _mean(substitute(node, {mark.symbol.name: value}), others)
            for share, value in shares
            if share != 0
        )
        return sum(parts)
    return _integral(node, marks) if len(marks) <= MOST_DIMENSIONS else math.nan


def _integral(node: Node, marks: tuple[Mark, ...]) -> float:
    from scipy.integrate import cubature

    node = substitute(node, {m.symbol.name: processes.from_standard(m, m.symbol) for m in marks})
    least, greatest = np.array([processes.DRAWN[mark.law] for mark in marks]).T

    def integrand(places: np.ndarray) -> np.ndarray:
        values = evaluate(node, {m.symbol.name: z for m, z in zip(marks, places.T, strict=True)})
        # What is not defined where no mark is ever drawn does not matter.
        never = ((places < least) | (places > greatest)).any(axis=1)
        values = np.where(never & np.isnan(values), 0.0, values)
        for mark, z in zip(marks, places.T, strict=True):
            if mark.law != "uniform":
                normal = np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
                values = values * (normal if mark.law == "normal" else np.exp(-z))
        return values

    shares = np.random.default_rng(0).uniform(size=(256, len(marks)))
    sample = integrand(least + shares * (greatest - least))
    if not np.isfinite(sample).all():
        return float(sample.sum())
    size = float(np.abs(sample).mean() * np.prod(greatest - least))
    for i, mark in enumerate(marks):
        for end in {CUTS[mark.law][0], CUTS[mark.law][-1]} - set(processes.DRAWN[mark.law]):
            place = np.full((1, len(marks)), 0.5)
            place[0, i] = end
            if abs(far := integrand(place)[0]) > LASTING_TAIL * size:
                return math.copysign(math.inf, far)
    total, tolerance = 0.0, size * 10.0 ** -(DIGITS + 1 - 3 * (len(marks) - 1))
    for box in itertools.product(*(itertools.pairwise(CUTS[mark.law]) for mark in marks)):
        low, high = np.array(box).T
        found = cubature(integrand, low, high, rtol=CANCELLED, atol=tolerance, max_subdivisions=300)
        total += float(found.estimate) if found.error <= TRUSTED_ERROR * size else math.nan
    return 0.0 if abs(total) < tolerance else total


@dataclass(frozen=True)
class Mean:
    of: Node
    regime: int | None  # if None, the mean is over the chain's stationary law too


@dataclass(frozen=True)
class Means:
    """The means that a model uses. `wanted` holds them by name, and `name_for` adds to it."""

    chain: Chain | None = None
    marks: tuple[Mark, ...] = ()
    wanted: dict[str, Mean] = field(default_factory=dict)

    @property
    def regime_names(self) -> list[str]:
        """The names that have a value for each regime."""
        return list(self.chain.meanings(0)) if self.chain else []

    def name_for(self, node: Node, regime: int | None = None) -> Node:
        """Register the mean of an expression, and return its symbol.

        The name has brackets, so it cannot clash with a name in the model.
        """
        name = f"mean({as_text(node)})" + ("" if regime is None else f" in regime {regime + 1}")
        return self.named(name, node, regime)

    def named(self, name: str, node: Node, regime: int | None = None) -> Node:
        while self.wanted.setdefault(name, Mean(node, regime)) != Mean(node, regime):
            name += "'"
        return symbol(name)

    def behind(self, node: Node) -> list[Node]:
        """The expression itself, and those of all the means that it uses, at any depth."""
        found, seen = [node], set()
        for part in found:
            new = [name for name in names(part) if name in self.wanted and name not in seen]
            seen.update(new)
            found += [self.wanted[name].of for name in new]
        return found

    def switches(self, node: Node) -> bool:
        """Whether an expression's mean over the marks differs between regimes."""
        used = names(node, *processes.nodes_in(tuple(processes.used_by(node, self.marks))))
        return self.chain is not None and not self.chain.meanings(0).keys().isdisjoint(used)

    @property
    def need_stationary_law(self) -> bool:
        return any(mean.regime is None and self.switches(mean.of) for mean in self.wanted.values())

    def value(self, name: str, known: Mapping[str, Any]) -> Any:
        mean = self.wanted[name]
        if mean.regime is not None or not self.switches(mean.of):
            return self._in_regime(mean.of, mean.regime or 0, known)
        assert self.chain
        law = np.moveaxis(
            processes.stationary_law(processes.rates_between(self.chain, known)), -1, 0
        )
        with np.errstate(invalid="ignore"):
            parts = (share * self._in_regime(mean.of, r, known) for r, share in enumerate(law))
            return sum(np.where(p == 0, 0.0, part) for p, part in zip(law, parts, strict=True))

    def _in_regime(self, node: Node, regime: int, known: Mapping[str, Any]) -> Any:
        meanings = self.chain.meanings(regime) if self.chain else {}
        parts = node, tuple(processes.used_by(node, self.marks))
        node, marks = processes.mapped(parts, functools.partial(substitute, meanings=meanings))
        if not marks:
            return (worked_out if needs_calculus(node) else evaluate)(node, known)
        drawn = [mark.symbol.name for mark in marks]
        used = [name for name in names(node, *processes.nodes_in(marks)) if name not in drawn]
        # A column of zeros gives a row even where the mean depends on no parameter.
        columns = np.stack(np.broadcast_arrays(0.0, *(known[name] for name in used)), axis=-1)
        rows, back = np.unique(columns.reshape(-1, len(used) + 1), axis=0, return_inverse=True)
        means = means_over(node, marks, dict(zip(used, rows.T[1:], strict=True)), len(rows))
        return means[back.ravel()].reshape(columns.shape[:-1])


class Known(dict[str, Any]):
    """Values by name. A mean or a threshold is worked out when it is first asked for."""

    def __init__(
        self, values: Mapping[str, Any], means: Means, thresholds: Mapping[str, Node] | None = None
    ) -> None:
        super().__init__(values)
        self.means, self.thresholds = means, thresholds or {}

    def __missing__(self, name: str) -> Any:
        formula = self.thresholds.get(name)
        self[name] = evaluate(formula, self) if formula else self.means.value(name, self)
        return self[name]


# The sizes of two Gauss rules, and the relative tolerance within which they must agree.
RULE, FINER_RULE, AGREEMENT = 16, 24, 1e-6

# A sum of products. In each pair, the first factor has the marks and the second has none.
Separated = list[tuple[Node, Node]]


def share_of(effect: Node, state: str, varying: Collection[str]) -> Node | None:
    """The factor c if the effect is c times the state and c has no `varying` name, or else None."""
    if effect.name == state:
        return ONE
    fixed = [set(names(arg)).isdisjoint(varying) for arg in effect.args]
    if effect.op in ("+", "-", "neg"):
        shares = [share for arg in effect.args if (share := share_of(arg, state, varying))]
        return Node(effect.op, tuple(shares)) if len(shares) == len(effect.args) else None
    if effect.op in ("*", "/") and fixed[1]:
        share = share_of(effect.args[0], state, varying)
        return share and times(share, effect.args[1], effect.op)
    if effect.op == "*" and fixed[0]:
        share = share_of(effect.args[1], state, varying)
        return share and times(effect.args[0], share)
    return None


class Averager:
    """Takes the means of jumps' effects over their marks.

    `varying` has the names of the states, of their delayed values, and of the time.
    """

    def __init__(
        self, means: Means, varying: Collection[str], defaults: Mapping[str, float]
    ) -> None:
        self.means, self.varying, self.defaults = means, set(varying), defaults
        self.switched: dict[str, Switched] = {}

    def _mean(self, node: Node) -> Node:
        """The mean over the marks of an expression that has no varying name."""
        if not processes.used_by(node, self.means.marks):
            return node
        if not self.means.switches(node):
            return self.means.name_for(node)
        assert self.means.chain
        values = tuple(self.means.name_for(node, r) for r in range(len(self.means.chain)))
        name = values[0].name.replace(" in regime 1", "")
        return self.switched.setdefault(name, Switched(symbol(name), values)).symbol

    def log_mean(self, jump: Jump, j: int, state: str) -> Node | None:
        """The mean of ln(after/before) for species j at a random jump, if simple, or else None."""
        share = share_of(jump.effects[j], state, self.varying) if jump.rate else None
        # This mean only serves to make measured rates less noisy, which is not worth an integral in
        # several dimensions.
        if (
            not share
            or sum(mark.law != "choice" for mark in processes.used_by(share, jump.marks)) > 1
        ):
            return None
        return self._mean(Node("log", (Node("+", (ONE, share)),)))

    def mean_effect(self, effect: Node) -> Node:
        if (terms := self._separated(effect)) is None:
            return self._by_gauss_rule(effect)
        return added([times(self._mean(drawn), rest) for drawn, rest in terms])

    def _separated(self, node: Node) -> Separated | None:
        """The expression as products in which marks and varying names are apart, or None."""
        if not processes.used_by(node, self.means.marks):
            return [(ONE, node)]
        whole = [(node, ONE)] if self.varying.isdisjoint(names(node)) else None
        if node.op not in ("+", "-", "neg", "*", "/"):
            return whole
        first, last = self._separated(node.args[0]), self._separated(node.args[-1])
        if first is None or last is None or (node.op == "/" and len(last) > 1):
            if node.op == "/" and first and self.varying.isdisjoint(names(node.args[1])):
                return [(Node("/", (drawn, node.args[1])), rest) for drawn, rest in first]
            return whole
        if node.op in ("*", "/"):
            pairs = ((a, b) for a in first for b in last)
            return [(times(a[0], b[0], node.op), times(a[1], b[1], node.op)) for a, b in pairs]
        if node.op != "+":
            last = [(drawn, Node("neg", (rest,))) for drawn, rest in last]
        return last if node.op == "neg" else first + last

    def _by_gauss_rule(self, effect: Node) -> Node:
        """The mean of an effect that has a mark and a state inside one function."""
        marks = processes.used_by(effect, self.means.marks)
        smooth = [mark for mark in marks if mark.law != "choice"]
        rule = list(processes.outcomes(marks, RULE))
        known = dict.fromkeys(self.varying, 1.0) | {k: v or 1.0 for k, v in self.defaults.items()}
        meanings = self.means.chain.meanings(0) if self.means.chain else {}
        checks = [
            [
                evaluate(substitute(times(chance, substitute(effect, drawn)), meanings), known)
                for chance, drawn in candidate
            ]
            for candidate in (rule, processes.outcomes(marks, FINER_RULE))
        ]
        agree = abs(sum(checks[0]) - sum(checks[1])) <= AGREEMENT * np.abs(checks[1]).sum()
        if not agree or any(
            part.op in KINKS and processes.used_by(part, smooth) for part in walk(effect)
        ):
            raise ExpressionError(
                f"its mean over {' and '.join(mark.symbol.name for mark in marks)} cannot be "
                "worked out accurately, as a mark and a state are inside one function. Set "
                "compensated: false, and subtract the rate times that mean in the drift yourself."
            )
        return added([times(chance, substitute(effect, drawn)) for chance, drawn in rule])

    def compensated(self, drift: Node, jump: Jump, j: int) -> Node:
        if jump.effects[j] == ZERO:
            return drift
        return Node("-", (drift, times(jump.frequency, self.mean_effect(jump.effects[j]))))
