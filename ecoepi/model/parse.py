"""From text, typed or pasted from a paper, to expression trees. Nothing is executed."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

from ecoepi import limits
from ecoepi.errors import suggest
from ecoepi.model.expression import (
    COMPARISONS,
    FUNCTIONS,
    PI,
    RESERVED,
    ExpressionError,
    Node,
    evaluate,
    names,
    number,
    substitute,
    symbol,
)
from ecoepi.model.numerals import refuse_misread_value
from ecoepi.model.typeset import normalise

NAME = re.compile(r"[^\W\d]\w*")
NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
TOKEN = re.compile(rf"{NUMBER.pattern}|{NAME.pattern}|\*\*|[<>=!]=|\S")
BRACKETS = {"(": ")", "[": "]", "{": "}"}
# Papers write x(t-) for the state just before a jump, which is what x means in its coefficient.
PRESENT_TIME = ("(t)", "(t-)", "(t^-)", "(t^{-})")
SEVERAL_ARGUMENTS = ("min", "max", "mod", "uniform", "normal", "exponential", "choice")
CONSTANTS = {"pi": PI, "π": PI}


def is_increment(name: str) -> bool:
    return name.startswith(("dB", "dW"))


@dataclass(frozen=True)
class Words:
    """What the names in some expressions can be."""

    timed: Collection[str] = ()  # may be written as S(t), or as S(t - tau), which is an "at" node
    functions: Collection[str] = ()  # besides the usual ones
    own: Collection[str] = ()  # the model's names, which win over any function that is not reserved


NO_WORDS = Words()


def parse_expression(text: str, words: Words = NO_WORDS) -> Node:
    parser = _Parser(text, words)
    return parser.finish(parser.sum())


def parse_condition(text: str, words: Words = NO_WORDS) -> list[Node]:
    """One comparison for each link of a chain, or the bare expression if it has none."""
    parser = _Parser(text, words)
    sides, signs = [parser.sum()], []
    while parser.next in COMPARISONS:
        signs.append(parser.take())
        sides.append(parser.sum())
    parser.finish(sides[0])
    return [Node(sign, pair) for sign, pair in zip(signs, pairwise(sides), strict=True)] or sides


def parse_number(value: object) -> float:
    """A finite number, from a number or from text such as 1e-6, 5/3 or 2×10⁻³."""
    hint = "Write one such as 0.5, 1e-6 or 5/3."
    if isinstance(value, str):
        refuse_misread_value(value)
        node = substitute(parse_expression(value), CONSTANTS)
        if names(node):
            raise ExpressionError(f'"{value[:40]}" is not a number. {hint}')
        result = float(evaluate(node, {}))
    elif hasattr(value, "__float__") and not isinstance(value, bool):
        try:
            result = float(value)
        except (TypeError, ValueError, OverflowError):
            raise ExpressionError(f"expected a finite number. {hint}") from None
    else:
        raise ExpressionError(f"expected a number. {hint}")
    if not math.isfinite(result):
        raise ExpressionError(f'"{value}" is not a finite number. {hint}')
    return result + 0.0  # -0.0 and 0.0 are one value


class _Parser:
    """Recursive descent. Powers bind tightest and to the right, so -x^2 is -(x^2)."""

    def __init__(self, text: str, words: Words) -> None:
        self.text = " ".join(text.split())
        self.tokens = ["", *TOKEN.findall(normalise(text)), "", "", ""]
        self.position = 1
        self.depth = 0
        self.timed, self.own = words.timed, words.own
        usual = [name for name in FUNCTIONS if name in RESERVED or name not in words.own]
        self.functions = [*usual, *words.functions]

    @property
    def next(self) -> str:
        return self.tokens[self.position]

    def take(self) -> str:
        self.position += 1
        return self.tokens[self.position - 1]

    def error(self, message: str) -> ExpressionError:
        shown = self.text if len(self.text) <= 120 else self.text[:117] + "..."
        return ExpressionError(f'in "{shown}": {message}')

    def unexpected(self) -> ExpressionError:
        before, token, after = self.tokens[self.position - 1 : self.position + 2]
        if token == "," and before[-1:].isdigit() and after[:1].isdigit():
            return self.error(f'"{before},{after}" has a decimal comma. Write {before}.{after}.')
        if token == "=":
            return self.error('"=" does not belong here. To compare, write ==.')
        if token == "?":
            return self.error('"?" may be a letter lost in saving. Retype it and save as UTF-8.')
        if not token:
            return self.error("it ends too soon. Look for a missing term or closing bracket.")
        if before and (NAME.match(token) or NUMBER.match(token) or token in (*BRACKETS, "√")):
            return self.error(
                f'there is no operator between "{before}" and "{token}". '
                f"To multiply, write {before}*{token}."
            )
        return self.error(f'"{token}" does not belong here. Remove it, or check the brackets.')

    def finish(self, node: Node) -> Node:
        if self.next:
            raise self.unexpected()
        return node

    def sum(self) -> Node:
        node = self.product()
        while self.next in ("+", "-"):
            node = Node(self.take(), (node, self.product()))
        return node

    def product(self) -> Node:
        node = self.factor()
        while self.next in ("*", "/"):
            node = Node(self.take(), (node, self.factor()))
        return node

    def factor(self) -> Node:
        self.depth += 1
        if self.depth > limits.BRACKET_DEPTH:
            raise self.error(f"nested more than {limits.BRACKET_DEPTH} deep. Simplify it.")
        if self.next in ("+", "-", "√"):
            op = {"-": "neg", "√": "sqrt"}.get(self.take())
            node = Node(op, (self.factor(),)) if op else self.factor()
        else:
            node = self.atom()
            if self.next in ("^", "**"):
                self.take()
                node = Node("^", (node, self.factor()))
        self.depth -= 1
        return node

    def atom(self) -> Node:
        if NUMBER.fullmatch(self.next):
            return number(float(self.take()))
        if self.next in BRACKETS:
            return self.bracketed(several=False)[0]
        if not NAME.fullmatch(self.next):
            raise self.unexpected()
        name = self.take()
        ahead = self.tokens[self.position : self.position + 7]
        now = next((form for form in PRESENT_TIME if ahead[: len(form)] == list(form)), "")
        if now and (name in self.timed or is_increment(name)):
            self.position += len(now)
        elif self.next in BRACKETS and name in self.timed and name not in self.functions:
            return self.at_another_time(name)
        elif self.next in BRACKETS:
            return self.call("log" if name == "ln" else name)
        elif name in RESERVED:
            raise self.error(f"{name} is a function. Write {name}(...).")
        return symbol(name)

    def not_a_function(self, name: str) -> ExpressionError:
        if name == "mean" and name not in self.own:
            return self.error("mean(...) belongs in thresholds, conditions and bounds.")
        return self.error(
            f'"{name}" is not a function. To multiply, write {name}*(...).'
            + suggest(name, [known for known in self.functions if known != name])
        )

    def at_another_time(self, name: str) -> Node:
        (time,) = self.bracketed(several=False)
        if "t" not in names(time):
            raise self.not_a_function(name)
        return Node("at", (symbol(name), time))

    def call(self, name: str) -> Node:
        if name not in self.functions:
            raise self.not_a_function(name)
        args = self.bracketed(several=name in SEVERAL_ARGUMENTS)
        if name in ("min", "max") and len(args) < 2:
            raise self.error(f"{name} needs two or more arguments.")
        if name == "mod" and len(args) != 2:
            raise self.error("mod needs two arguments, as in mod(t, period).")
        return Node(name, tuple(args))

    def bracketed(self, several: bool) -> list[Node]:
        closing = BRACKETS[self.take()]
        args = [self.sum()]
        while several and self.next == ",":
            self.take()
            args.append(self.sum())
        if self.next != closing:
            raise self.unexpected()
        self.take()
        return args
