"""Read what a model file says about its equations: thresholds, conditions and theorems."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

from ecoepi import limits
from ecoepi.errors import suggest
from ecoepi.expressions import tree
from ecoepi.expressions.calculus.formulas import needs_calculus, nesting
from ecoepi.expressions.definitions import free_names, is_local
from ecoepi.expressions.parse import parse_condition, parse_expression
from ecoepi.expressions.tree import ExpressionError, Node
from ecoepi.model.means import Means
from ecoepi.model.model import (
    FATE_CLAIMS,
    LAW,
    LIMITS,
    MEASURE_CLAIMS,
    STATIONARY,
    Claim,
    Theorem,
    claim_words,
)
from ecoepi.model.reader.formulas import Reader

MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
COMPARED = (*MEASURE_CLAIMS, *LIMITS, LAW)
CLAIMS = (*FATE_CLAIMS, STATIONARY, *COMPARED)


class Statements:
    def __init__(self, reader: Reader, means: Means) -> None:
        self.reader, self.means, self.words = reader, means, reader.statement_words
        self.random = {*reader.switched, *reader.marks}
        self.formulas: dict[str, Node] = {}  # of the thresholds, in parameters alone

    def formula(self, node: Node, allowed: Collection[str], rule: str) -> Node:
        """The expression with its definitions written out, and a name in place of each mean."""
        node = self.reader.written_out(node, {*allowed, *self.random}, rule)
        node = tree.rewrite(node, "mean", self._named_mean)
        for name in sorted(self.random.intersection(tree.names(node)).difference(allowed)):
            raise ExpressionError(f'"{name}" is random, so here it must be inside mean(...).')
        return node

    def _named_mean(self, mean: Node) -> Node:
        (node,), used = mean.args, free_names(mean)
        if states := set(used) & {*self.reader.states, "t"}:
            raise ExpressionError(
                f'mean is over the regimes and the marks, so "{min(states)}" cannot be in it. '
                "A mean over time is a time_average, in a conclusion."
            )
        if any(map(is_local, used)):
            raise ExpressionError(
                "mean(...) cannot hold the variable of an integral or root. Take that out of it, "
                "as in mean(a)*u for mean(a*u), or put the mean around the whole integral."
            )
        if tree.has(node, *tree.BINDERS) and not set(used).isdisjoint(self.reader.marks):
            raise ExpressionError(
                "a mean over a mark cannot hold an integral or root. Write it as an integral "
                "over the mark's density."
            )
        return self.means.name_for(self._within_limits(node))

    def _within_limits(self, node: Node) -> Node:
        if nesting(node) > limits.NESTED_INTEGRALS:
            raise ExpressionError(
                f"at most {limits.NESTED_INTEGRALS} integrals or roots may lie within each other."
            )
        return node

    def named(self, node: Node) -> Node:
        """Replace each formula that needs `calculus/formulas.py` by a name that `Means` can work
        out."""
        if node.op in (*tree.COMPARISONS, *tree.LOGIC):
            return Node(node.op, tuple(map(self.named, node.args)))
        # Thresholds are written out in the formula, since one may be too large for a float even
        # though the whole formula is not.
        if any(
            map(needs_calculus, (node, *(self.formulas.get(k, node) for k in tree.names(node))))
        ):
            return self.means.name_for(self._within_limits(tree.substitute(node, self.formulas)))
        return node

    def read_thresholds(self) -> dict[str, Node]:
        reader, thresholds = self.reader, {}
        allowed = set(reader.parameters)
        rule = "a threshold is made of parameters and earlier thresholds"
        for name in reader.under("thresholds"):
            with reader.at("thresholds", name):
                text = reader.checked(reader.file.thresholds.get(name, "1"))
                node = self.formula(parse_expression(text, self.words), allowed, rule)
                thresholds[name] = self.named(node)
                with suppress(ExpressionError):  # one that is too long to write out stays a name
                    self.formulas[name] = tree.substitute(node, self.formulas)
            allowed.add(name)
        return thresholds

    def read_conditions(self, texts: list[str], *key: str) -> dict[str, list[Node]]:
        reader, conditions = self.reader, {}
        allowed, words = (
            {*reader.constants, *reader.states},
            replace(self.words, starts=reader.states),
        )
        rule = "a condition is made of parameters, thresholds and initial values"
        for n, text in enumerate(texts):
            with reader.at(*key, n):
                links = parse_condition(reader.checked(text), words)
                if not all(map(_compares, links)):
                    shown = (
                        "a part of " if len(links) > 1 or links[0].op in tree.LOGIC else ""
                    ) + f'"{text}"'
                    raise ExpressionError(f"{shown} compares nothing. Write it as in R0 < 1.")
                conditions[text] = [self.named(self.formula(u, allowed, rule)) for u in links]
        return conditions

    def read_theorems(self) -> dict[str, Theorem]:
        theorems = {}
        words = claim_words(self.words)
        for name, entry in self.reader.file.theorems.items():
            stated = self.read_conditions(entry.when, "theorems", name, "when")
            claims = []
            for n, text in enumerate(entry.then):
                with self.reader.at("theorems", name, "then", n):
                    links = parse_condition(self.reader.checked(text), words)
                    claims += [replace(self.read_claim(link), conclusion=n) for link in links]
            theorems[name] = Theorem(stated, claims)
        return theorems

    def read_claim(self, node: Node) -> Claim:
        if node.name == STATIONARY:
            return Claim(STATIONARY)
        if node.op == STATIONARY:
            states = list(dict.fromkeys(self._state(STATIONARY, arg) for arg in node.args))
            return Claim(STATIONARY, ", ".join(u.name for u in states), Node(node.op, (*states,)))
        measure, relation, bound = node, "", None
        if node.op in tree.COMPARISONS:
            (measure, bound), relation = node.args, node.op
            if bound.op in COMPARED:
                measure, bound, relation = bound, measure, MIRRORED.get(relation, relation)
        if measure.op not in (COMPARED if bound else FATE_CLAIMS) or any(
            tree.has(part, *CLAIMS) for part in (*measure.args, *filter(None, [bound]))
        ):
            raise ExpressionError(_on_bad_claim(node))
        if bound and measure.op == LAW:
            return self._law(self._state(LAW, measure.args[0]), relation, bound)
        rule = "a bound is made of parameters and thresholds"
        bound = bound and self.named(self.formula(bound, self.reader.constants, rule))
        if measure.op in LIMITS:
            return self._limit(measure, relation, bound)
        return Claim(measure.op, *self._subject(measure), relation, bound)

    def _state(self, kind: str, node: Node) -> Node:
        if node.name not in self.reader.states:
            message = f'{kind} takes the name of a state, and "{tree.as_text(node)[:40]}" is none.'
            raise ExpressionError(message + suggest(node.name, self.reader.states))
        return node

    def _law(self, state: Node, relation: str, written: Node) -> Claim:
        if relation != "==":
            raise ExpressionError(
                f"write a law with ==, as in law({state.name}) == exp(-{state.name})."
            )
        rule = f"a density is made of {state.name}, parameters and thresholds"
        formula = self.formula(written, {state.name, *self.reader.constants}, rule)
        if state.name not in tree.names(formula):
            raise ExpressionError(f"the density needs {state.name}, as in step(1 - {state.name}).")
        formula = self._with_constants_named(formula, {state.name})
        return Claim(LAW, state.name, Node(LAW, (state, formula)))

    def _limit(self, measure: Node, relation: str, bound: Node | None) -> Claim:
        """limsup(ln(x)/t) is how papers write a growth rate."""
        (inner,) = measure.args
        if inner.op == "/" and inner.args[0].op == "log" and inner.args[1].name == "t":
            rate = Node("growth_rate", inner.args[0].args)
            return Claim(rate.op, *self._subject(rate), relation, bound)
        subject, node = self._subject(measure)
        if varying := {"t", *self.reader.switched}.intersection(tree.names(node or tree.ONE)):
            raise ExpressionError(
                f"{measure.op} takes an expression of states, parameters and thresholds, and not "
                f"{min(varying)}. A limit of means over time is a time_average."
            )
        return Claim(measure.op, subject, node or tree.symbol(subject), relation, bound)

    def _subject(self, measure: Node) -> tuple[str, Node | None]:
        """The text and the expression of a claim's subject.

        The expression is None for a plain state, which the community runs measure anyway.
        """
        reader, (written,) = self.reader, measure.args
        allowed = {*reader.states, *reader.constants, *reader.switched, "t"}
        rule = f"{measure.op} takes an expression of states, parameters and thresholds"
        node = self.formula(written, allowed, rule)
        if node.name in (reader.states if measure.op == "time_average" else reader.species):
            return node.name, None
        if measure.op == "persistent":
            raise ExpressionError(
                f"persistent takes one species. For persistence in the mean, write "
                f"time_average({tree.as_text(written)}) > 0."
            )
        if delayed := set(tree.names(node)) & reader.delays.found.keys():
            raise ExpressionError(f"{measure.op} cannot take the delayed value {min(delayed)}.")
        varying = {*reader.states, *reader.switched, "t"}
        if varying.isdisjoint(tree.names(node)):
            raise ExpressionError(f"{measure.op} needs a state." + suggest("", reader.states))
        return tree.as_text(written), self._with_constants_named(node, varying)

    def _with_constants_named(self, node: Node, varying: set[str]) -> Node:
        if varying.isdisjoint(tree.names(node)):
            if tree.has(node := self.named(node), "inf"):
                raise ExpressionError("inf belongs in thresholds, conditions and bounds.")
            return node
        if node.op in tree.BINDERS:
            raise ExpressionError(f"here, {node.op}(...) cannot depend on a state or on t.")
        args = (self._with_constants_named(arg, varying) for arg in node.args)
        return Node(node.op, tuple(args)) if node.args else node


def _compares(node: Node) -> bool:
    return all(map(_compares, node.args)) if node.op in tree.LOGIC else node.op in tree.COMPARISONS


def _on_bad_claim(node: Node) -> str:
    if node.op == "or":
        return "a conclusion cannot have or. State each case as a theorem, with its conditions."
    if node.name:
        return "this is not a conclusion." + suggest(node.name, CLAIMS)
    combined = node.op in tree.COMPARISONS and tree.has(node, "time_average")
    return (
        "a conclusion is stationary, stationary(x), extinct(x), persistent(x), law(x) == a "
        "density, or else growth_rate(x), time_average(x), limsup(x) or liminf(x) compared with "
        "an expression of parameters and thresholds."
        + " Write a sum of averages as one, as in time_average(x + 2*y) <= c."
        * combined
    )
