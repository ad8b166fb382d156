"""From text, typed or pasted from a paper, to expression trees. Nothing is executed."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise

from ecoepi import limits
from ecoepi.expressions import advice, notation, tree
from ecoepi.expressions.functions import FUNCTIONS, RESERVED
from ecoepi.expressions.notation import Words
from ecoepi.expressions.numerals import refuse_misread_value
from ecoepi.expressions.tree import ExpressionError, Node

TOKEN = re.compile(rf"{notation.NUMBER.pattern}|{notation.NAME.pattern}|\*\*|[<>=!]=|\S")
# Papers write x(t-) for the state just before a jump, which is what x means in its coefficient.
PRESENT_TIME = ("(t)", "(t-)", "(t^-)", "(t^{-})")
SEVERAL_ARGUMENTS = (
    "min",
    "max",
    "mod",
    "uniform",
    "normal",
    "lognormal",
    "exponential",
    "choice",
    "stationary",
    *tree.BINDERS,
)
CONSTANTS = {"pi": tree.PI, "π": tree.PI, "e": tree.number(math.e), "inf": tree.INFINITY}
NO_WORDS = Words()


class NotANumber(ExpressionError):
    """A valid formula was given where a plain number was expected."""


def parse_expression(text: str, words: Words = NO_WORDS) -> Node:
    """Parse a formula into a tree. A use of one of the model's own functions is a "call" node."""
    parser = _Parser(text, words)
    return parser.finish(parser.sum())


def parse_condition(text: str, words: Words = NO_WORDS) -> list[Node]:
    """Parse a condition into the parts that must all hold.

    These are comparisons, "or" nodes, and any bare expressions.
    """
    parser = _Parser(text, words)
    return list(_conjuncts(parser.finish(parser.either())))


def _conjuncts(node: Node) -> Iterator[Node]:
    if node.op == "and":
        for arg in node.args:
            yield from _conjuncts(arg)
    else:
        yield node


def names_in(text: str) -> set[str]:
    return set(filter(notation.NAME.fullmatch, TOKEN.findall(notation.normalise(text))))


def parse_number(value: object) -> float:
    """A finite number, from a number or from text such as 1e-6, 5/3 or 2×10⁻³."""
    hint = "Write one such as 0.5, 1e-6 or 5/3."
    if value is None:
        raise ExpressionError("the value is missing. Write a number such as 0.5, 1e-6 or 5/3.")
    if isinstance(value, str):
        refuse_misread_value(value)
        node = tree.substitute(parse_expression(value), CONSTANTS)
        if tree.names(node) or tree.has(node, notation.CIRCLE):
            raise NotANumber(f'"{value[:40]}" is not a number. {hint}')
        if lost := re.search(r"(?<!\w)e ?([-+]) ?(\d+)", notation.normalise(value)):
            raise ExpressionError(
                f'"{lost[0]}" looks like a power of ten. Write 1e{lost[1]}{lost[2]}, or exp(1) '
                "for the constant e."
            )
        result = float(tree.evaluate(node, {}))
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
        self.text, self.words = " ".join(text.split()), words
        if len(self.text) > limits.EXPRESSION_CHARACTERS:
            raise self.error(
                f"longer than {limits.EXPRESSION_CHARACTERS:,} characters. Simplify it."
            )
        self.tokens = ["", *TOKEN.findall(notation.normalise(text)), "", "", ""]
        self.position = 1
        self.depth = 0
        self.last_divisor = 0  # the position just after the latest divisor or exponent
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
        shown = "".join(char if char.isprintable() else "?" for char in shown)
        return ExpressionError(f'in "{shown}": {advice.on_latex(self.text[:1000]) or message}')

    def unexpected(self) -> ExpressionError:
        near = self.tokens[self.position - 1 : self.position + 20]
        return self.error(advice.on_token(near, self.last_divisor == self.position))

    def finish(self, node: Node) -> Node:
        if self.next:
            raise self.unexpected()
        return node

    @contextmanager
    def deeper(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > limits.BRACKET_DEPTH:
            raise self.error(f"nested more than {limits.BRACKET_DEPTH} deep. Simplify it.")
        yield
        self.depth -= 1

    def inside(self) -> list[str]:
        """The tokens within the bracket that comes next."""
        depth, end = 1, self.position + 1
        while self.tokens[end]:
            depth += (self.tokens[end] in notation.BRACKETS) - (
                self.tokens[end] in notation.BRACKETS.values()
            )
            if not depth:
                break
            end += 1
        return self.tokens[self.position + 1 : end]

    def joined(self, word: str, part: Callable[[], Node]) -> Node:
        parts = [part()]
        while self.next == word:
            self.take()
            parts.append(part())
        return Node(word, tuple(parts)) if len(parts) > 1 else parts[0]

    def either(self) -> Node:
        return self.joined("or", lambda: self.joined("and", self.comparison))

    def comparison(self) -> Node:
        """Parse a chain of comparisons, or a condition in brackets.

        A bracket holds a condition if there is a comparison in it, and otherwise a number.
        """
        if self.next in notation.BRACKETS and not tree.COMPARISONS.keys().isdisjoint(self.inside()):
            closing = notation.BRACKETS[self.take()]
            with self.deeper():
                node = self.either()
            self.expect(closing)
            return node
        sides, signs = [self.sum()], []
        while self.next in tree.COMPARISONS:
            signs.append(self.take())
            sides.append(self.sum())
        links = [Node(sign, pair) for sign, pair in zip(signs, pairwise(sides), strict=True)]
        return Node("and", tuple(links)) if len(links) > 1 else (links or sides)[0]

    def sum(self) -> Node:
        node = self.product()
        while self.next in ("+", "-"):
            node = Node(self.take(), (node, self.product()))
        return node

    def product(self) -> Node:
        node = self.factor()
        while self.next in ("*", "/", notation.CIRCLE):
            op = "*" if self.next == notation.CIRCLE else self.take()
            node = Node(op, (node, self.factor()))
            if op == "/":
                self.last_divisor = self.position
        return node

    def factor(self) -> Node:
        with self.deeper():
            if self.next in ("+", "-", "√", notation.CIRCLE):
                op = {"-": "neg", "√": "sqrt", notation.CIRCLE: notation.CIRCLE}.get(self.take())
                return Node(op, (self.factor(),)) if op else self.factor()
            node = self.atom()
            if self.next in ("^", "**"):
                self.take()
                node = Node("^", (node, self.factor()))
                self.last_divisor = self.position
            return node

    def atom(self) -> Node:
        if notation.NUMBER.fullmatch(self.next):
            return tree.number(float(self.take()))
        if self.next in notation.BRACKETS:
            return self.bracketed(several=False)[0]
        if not notation.NAME.fullmatch(self.next):
            raise self.unexpected()
        name, words = self.take(), self.words
        if name in words.defined:
            return self.own_function(name)
        ahead = self.tokens[self.position : self.position + 7]
        now = next((form for form in PRESENT_TIME if ahead[: len(form)] == list(form)), "")
        if now and (name in words.timed or notation.is_increment(name)):
            self.position += len(now)
        elif self.next in notation.BRACKETS and name in words.timed and name not in self.functions:
            return self.at_another_time(name)
        elif self.next in notation.BRACKETS:
            return self.call("log" if name == "ln" else name)
        elif name in RESERVED:
            power = f" Its square is {name}(...)^2." if ahead[:2] == ["^", "2"] else ""
            raise self.error(f"{name} is a function. Write {name}(...).{power}")
        return tree.symbol(name)

    def not_a_function(self, name: str, inside: list[str]) -> ExpressionError:
        return self.error(advice.on_call(name, inside, self.words, self.functions))

    def at_another_time(self, name: str) -> Node:
        """Parse name(time), where the time is not plain t.

        For a definition any time is accepted here, since it can be checked only once the definition
        is written out.
        """
        inside = self.inside()
        if "," in inside and "t" not in inside[:1]:
            raise self.not_a_function(name, inside)
        (time,) = self.bracketed(several=False)
        if time == tree.ZERO and name in self.words.starts:
            return tree.symbol(name)
        if "t" not in tree.names(time) and self.words.own.get(name) != "definitions":
            raise self.not_a_function(name, inside)
        return Node("at", (tree.symbol(name), time))

    def own_function(self, name: str) -> Node:
        count = self.words.defined[name]
        args = self.bracketed(several=True) if self.next in notation.BRACKETS else []
        if len(args) != count:
            wanted = f"{count} argument{'s' * (count > 1)}"
            raise self.error(f"{name} is a function of {wanted}, and here it has {len(args)}.")
        return Node("call", (tree.symbol(name), *args))

    def call(self, name: str) -> Node:
        if name not in self.functions:
            raise self.not_a_function(name, self.inside())
        args = self.bracketed(several=name in SEVERAL_ARGUMENTS)
        if name in ("min", "max") and len(args) < 2:
            raise self.error(f"{name} needs two or more arguments.")
        if name == "mod" and len(args) != 2:
            raise self.error("mod needs two arguments, as in mod(t, period).")
        if name in tree.BINDERS and (len(args) != 4 or not args[1].name):
            raise self.error(f"write {name}(f, u, from, to), where u is the name of f's variable.")
        return Node(name, tuple(args))

    def expect(self, token: str) -> None:
        if self.next != token:
            raise self.unexpected()
        self.take()

    def bracketed(self, several: bool) -> list[Node]:
        closing = notation.BRACKETS[self.take()]
        args = [self.sum()]
        while several and self.next == ",":
            self.take()
            args.append(self.sum())
        self.expect(closing)
        return args
