"""Read what a study follows along its paths: observed definitions, events, and its target.

An event's *time* on a path is infinite if the event does not happen. Otherwise it is the time by
which the path has done what the event asks for: the first time for `ever`, the end for `at_end`,
and 0 for `always` and `not`, which ask for nothing to be done.
"""

import ast
import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ecoepi import limits
from ecoepi.errors import suggest
from ecoepi.expressions import tree
from ecoepi.expressions.notation import NAME, normalise
from ecoepi.expressions.numerals import refuse_misread_formula
from ecoepi.expressions.parse import parse_condition, parse_number
from ecoepi.expressions.tree import ExpressionError, Node
from ecoepi.model.model import Model
from ecoepi.model.watch import Comparison, Condition, Watch

KINDS = ("ever", "always", "at_end")
EXAMPLE = "{ever: I < 1}"
Clauses = list[tuple[Comparison, ...]]  # all the comparisons of any one clause must hold


def _written_out(model: Model, node: Node) -> Node:
    node = model.definitions.written_out(node, {})
    for name, formula in reversed(list(model.thresholds.items())):
        node = tree.substitute(node, {name: formula})
    known = {
        *model.defaults,
        *model.means.regime_names,
        "t",
        *tree.names(*model.thresholds.values()),
    }
    for name in (name for name in tree.names(node) if name not in known):
        if "(" in name or tree.has(node, "at"):
            break
        raise ExpressionError(
            f'"{name}" is no state or parameter.' + suggest(name, model.words.own)
        )
    if tree.has(node, "at", "inf", "mean", *tree.BINDERS) or set(tree.names(node)) - known:
        raise ExpressionError(
            "only present states, parameters, thresholds, the regimes' values and t can be "
            "followed along a path, and no delayed value, integral or inf."
        )
    return node


def observed(model: Model, name: str) -> Node:
    plain = [k for k in model.file.definitions if NAME.fullmatch(k)]
    if name in model.states:
        raise ExpressionError(f"{name} is a state, which has its rows anyway. Remove it.")
    if name not in plain:
        message = f'"{name[:60]}" is not a definition of {model.name}. Name it under definitions.'
        raise ExpressionError(message + suggest(name, plain))
    return _written_out(model, tree.symbol(name))


def _both(parts: Sequence[Clauses]) -> Clauses:
    if np.prod([float(len(part)) for part in parts]) > limits.COMPARISONS:
        raise ExpressionError("has too many cases. Split it into several events.")
    return [tuple(itertools.chain(*chosen)) for chosen in itertools.product(*parts)]


def _clauses(model: Model, node: Node, fails: bool) -> Clauses:
    """Those under which a condition holds, or under which it `fails`."""
    if node.op in tree.LOGIC:
        parts = [_clauses(model, arg, fails) for arg in node.args]
        return _both(parts) if (node.op == "and") != fails else [*itertools.chain(*parts)]
    if node.op not in tree.COMPARISONS:
        raise ExpressionError(f'"{tree.as_text(node)[:60]}" is not a comparison, such as I < 1.')
    left, right = (_written_out(model, side) for side in node.args)
    margins = {"<": [left - right], ">": [right - left]}.get(
        node.op[0], [left - right, right - left]
    )
    sides = [Comparison(margin, node.op in ("<", ">", "!=")) for margin in margins]
    sides = [side.opposite for side in sides] if fails else sides
    return [tuple(sides)] if (node.op == "==") != fails else [(side,) for side in sides]


def _combination(text: str, earlier: Mapping[str, Node]) -> Node:
    if re.search(r"[<>=≤≥]", text):
        raise ExpressionError(
            f"say when this must hold, as in {{ever: {text[:60]}}}, or with always or at_end."
        )
    words = re.findall(r"\w+|\S", normalise(text))
    for word in words:
        if word not in (*earlier, "(", ")") and word.lower() not in ("and", "or", "not"):
            message = f'"{word[:60]}" is not an earlier event. Join those with and, or and not.'
            raise ExpressionError(message + suggest(word, earlier))

    def read(part: ast.expr) -> Node:
        match part:
            case ast.BoolOp(op, values):
                return Node(type(op).__name__.lower(), tuple(map(read, values)))
            case ast.UnaryOp(_, operand):
                return Node("not", (read(operand),))
            case ast.Name(name):
                return tree.symbol(words[int(name[1:])])
        raise SyntaxError

    code = " ".join(f"e{i}" if word in earlier else word.lower() for i, word in enumerate(words))
    try:
        if len(words) > limits.EVENT_WORDS:
            raise ExpressionError("is too long. Split it into several events.")
        return read(ast.parse(code, mode="eval").body)
    except SyntaxError:
        raise ExpressionError("join events as in gone and not (lost or late).") from None


@dataclass(frozen=True)
class Events:
    """Each formula joins earlier events, and conditions of the `watch` by their numbers."""

    watch: Watch
    formulas: Mapping[str, Node]
    owners: Sequence[str] = ()  # the event of each condition

    def with_event(self, model: Model, name: str, entry: Any) -> "Events":
        if not NAME.fullmatch(name) or name.lower() in ("and", "or", "not"):
            raise ExpressionError("an event's name has only letters, digits and _.")
        if isinstance(entry, str):
            return replace(
                self, formulas={**self.formulas, name: _combination(entry, self.formulas)}
            )
        if not (isinstance(entry, Mapping) and len(entry) == 1):
            raise ExpressionError(
                f"an event is one of {', '.join(KINDS)} with a comparison, as in {EXAMPLE}, or "
                "joins earlier events. Put quotes around a comparison that has a comma."
            )
        ((kind, text),) = entry.items()
        if kind not in KINDS:
            raise ExpressionError(
                f'"{kind}" is not one of {", ".join(KINDS)}.' + suggest(kind, KINDS)
            )
        refuse_misread_formula(text := str(text))
        whole = Node("and", tuple(parse_condition(text, model.words)))
        added = [Condition(u, kind == "at_end") for u in _clauses(model, whole, kind == "always")]
        watch = replace(self.watch, conditions=(*self.watch.conditions, *added))
        if len(watch.comparisons) > limits.COMPARISONS:
            raise ExpressionError(f"a study's events may have {limits.COMPARISONS} comparisons.")
        numbers = range(len(self.owners), len(watch.conditions))
        formula = Node("or", tuple(map(tree.number, numbers)))
        formula = Node("not", (formula,)) if kind == "always" else formula
        return Events(watch, {**self.formulas, name: formula}, [*self.owners, *[name] * len(added)])

    def _worked_out(self, leaf: Callable[[int], Any], rules: Mapping[str, Any]) -> dict[str, Any]:
        found: dict[str, Any] = {}

        def value(node: Node) -> Any:
            if node.args:
                return rules[node.op]([*map(value, node.args)])
            return found[node.name] if node.name else leaf(int(node.number))

        for name, formula in self.formulas.items():
            found[name] = value(formula)
        return found

    def times(self, first_times: np.ndarray) -> np.ndarray:
        """Over (..., event), from the conditions' over (..., condition). NaN stays NaN."""
        rules = {
            "and": np.maximum.reduce,
            "or": np.minimum.reduce,
            "not": lambda u: np.select([u[0] == np.inf, u[0] < np.inf], [0, np.inf], np.nan),
        }
        return np.stack([*self._worked_out(lambda c: first_times[..., c], rules).values()], -1)

    @property
    def timed(self) -> list[str]:
        """The events whose time is not always 0 or the end."""
        rules = {"and": any, "or": any, "not": lambda _: False}
        found = self._worked_out(lambda c: not self.watch.conditions[c].is_at_end, rules)
        return [name for name, is_timed in found.items() if is_timed]


def events_of(model: Model, observe: Sequence[str], entries: Mapping[str, Any]) -> Events:
    events = Events(Watch(tuple(observed(model, name) for name in observe)), {})
    for name, entry in entries.items():
        events = events.with_event(model, name, entry)
    return events


@dataclass(frozen=True)
class Target:
    event: str
    is_least: bool  # whether the probability must be at least `level`, or else at most
    level: float

    def __str__(self) -> str:
        return f"{self.event} {'>=' if self.is_least else '<='} {self.level:.12g}"

    def met(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where a probability in such an interval surely meets it, and where it surely does not."""
        if self.is_least:
            return low >= self.level, high < self.level
        return high <= self.level, low > self.level


def target_of(text: str, events: Sequence[str]) -> Target:
    match = re.fullmatch(r"(\w+) ?([<>])=? ?([^%]{1,40}?) ?(%?)", " ".join(normalise(text).split()))
    if not match:
        raise ExpressionError("compare an event with a probability, as in success >= 0.9.")
    if match[1] not in events:
        raise ExpressionError(f'"{match[1]}" is not under events.' + suggest(match[1], events))
    try:
        level = parse_number(match[3]) / (100 if match[4] else 1)
    except ValueError as error:
        raise ExpressionError(str(error)) from None
    if not 0 < level < 1:
        raise ExpressionError(
            "the probability must be above 0 and below 1, as no number of paths shows either."
        )
    return Target(match[1], match[2] == ">", level)
