"""The arithmetic of a formula: operators, brackets, numbers, and the commands for functions."""

import functools
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

from ecoepi import limits
from ecoepi.expressions.notation import CIRCLE
from ecoepi.expressions.tree import ONE, ZERO, Node, has, number, symbol
from ecoepi.latex.names import Cursor, read_symbol, starts_symbol
from ecoepi.latex.tokens import BRACKETS, FUNCTIONS, UPRIGHT_D, UPRIGHT_E, Token, plain, shown

FENCES = {r"\lvert": (r"\rvert", "abs"), "|": ("|", "abs"), r"\lfloor": (r"\rfloor", "floor")}
COMMANDS = (r"\frac", r"\sqrt", r"\int", r"\dot", r"\circ", UPRIGHT_D, UPRIGHT_E)
HELP = {
    r"\sum": "write out each term",
    r"\prod": "write out each factor",
    r"\partial": "only equations in time alone can be simulated",
    r"\nabla": "only equations in time alone can be simulated",
    r"\input": "no other file is opened",
    r"\include": "no other file is opened",
    "=": "an equation must have just one right-hand side",
}


def noted(node: Node, remark: str) -> Node:
    """Wrap a node in a "note" node, which carries a remark on how it was read."""
    return Node("note", (node,), name=remark)


def bare(node: Node) -> Node:
    """The node without any notes around it."""
    return bare(node.args[0]) if node.op == "note" else node


def product_of(factors: Sequence[Node]) -> Node:
    return functools.reduce(lambda a, b: Node("*", (a, b)), factors)


class Arithmetic(Cursor, ABC):
    """A recursive-descent parser of formulas. `grammar.py` adds names and differentials to it."""

    def __init__(
        self, tokens: Sequence[Token], states: Collection[str], line: int, depth: int
    ) -> None:
        super().__init__(tokens, line)
        self.states, self.depth, self.in_bars = states, depth, False

    @abstractmethod
    def inner(self, tokens: Sequence[Token]) -> Node:
        """Parse the tokens of an argument as a formula of their own."""

    @abstractmethod
    def named(self) -> Node: ...

    @abstractmethod
    def differential(self) -> Node | None: ...

    def unexpected(self) -> Exception:
        if not self.next:
            return self.error("a term or a closing bracket is missing")
        advice = f"; {HELP[self.next]}" if self.next in HELP else ""
        return self.error(f"{shown(self.tokens[self.position :][:1])} cannot be read here{advice}")

    def expect(self, text: str) -> None:
        if self.next != text:
            raise self.unexpected()
        self.take()

    @contextmanager
    def deeper(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > limits.BRACKET_DEPTH:
            raise self.error(f"it is nested more than {limits.BRACKET_DEPTH} deep")
        yield
        self.depth -= 1

    def since(self, start: int) -> str:
        return shown(self.tokens[start : self.position], 30)

    def formula(self) -> Node:
        node = self.sum()
        while self.next in (r"\wedge", r"\vee"):
            op = "min" if (sign := self.take().text) == r"\wedge" else "max"
            node = noted(
                Node(op, (node, self.sum())), f"{sign} is read as the {op} of all on its two sides"
            )
        return node

    def sum(self) -> Node:
        node = self.product()
        while self.next in ("+", "-"):
            node = Node(self.take().text, (node, self.product()))
        return node

    def at_factor(self) -> bool:
        text = self.next
        if text == "|":
            return not self.in_bars
        is_number = text.isdigit() or (text == "." and self.peek(1).isdigit())
        return (
            is_number or starts_symbol(text) or text in (*BRACKETS, *FENCES, *COMMANDS, *FUNCTIONS)
        )

    def at_differential(self, ahead: int = 0) -> bool:
        first, second = self.peek(ahead), self.peek(ahead + 1)
        return first in (UPRIGHT_D, r"\circ") or (
            first == "d" and second[:2] in ("t", "B", "W", "B_", "W_")
        )

    def product(self) -> Node:
        start = self.position
        node = last = self.signed()
        while self.next in ("*", "/") or self.at_factor():
            op = self.take().text if self.next in ("*", "/") else "*"
            last = self.signed() if op == "*" else self.divisor(last, start)
            node = Node(op, (node, last))
        return node

    def signed(self) -> Node:
        with self.deeper():
            if self.next not in ("+", "-"):
                return self.factor()
            return Node("neg", (self.signed(),)) if self.take().text == "-" else self.signed()

    def divisor(self, above: Node, start: int) -> Node:
        """Parse what follows a /, and decide how much of it is the divisor.

        a/bc is a/(bc). But in a/b c, 1/2x and a/(1 + x)y, the last factor is not part of the
        divisor. `above` is the factor before the /.
        """
        bracketed, factors = self.next in BRACKETS, [self.signed()]
        is_fraction = factors[0].op == "number" and (above.op == "number" or self.next in BRACKETS)
        while self.at_factor() and not self.at_differential():
            # The space after a command such as \mu only ends its name.
            apart = (
                self.tokens[self.position].spaced and len(self.tokens[self.position - 1].text) == 1
            )
            if is_fraction or (self.next not in BRACKETS if bracketed else apart):
                return noted(
                    product_of(factors),
                    f"in {self.since(start)}... what follows is not read as part of the divisor",
                )
            factors.append(self.signed())
        if len(factors) == 1:
            return factors[0]
        return noted(
            product_of(factors), f"in {self.since(start)} all after the / is read as the divisor"
        )

    def factor(self) -> Node:
        if self.next == r"\circ":
            self.take()
            return Node(CIRCLE, (self.signed(),))
        if self.next in ("d", UPRIGHT_D) and (node := self.differential()):
            return node
        return self.named() if starts_symbol(self.next) else self.with_powers(self.atom())

    def raised(self, node: Node, script: Sequence[Token]) -> Node:
        if plain(script) == "+":
            return noted(Node("max", (node, ZERO)), "a raised + is read as the positive part")
        return Node("^", (node, self.inner(script)))

    def with_powers(self, node: Node) -> Node:
        while self.next == "^":
            self.take()
            node = self.raised(node, self.take().inside)
        return node

    def atom(self) -> Node:
        text = self.next
        if self.take_present_time():
            raise self.error("(t) can be read only just after a name")
        if text in BRACKETS:
            return self.bracketed(several=False)[0]
        if text in FENCES:
            self.take()
            outer, self.in_bars = self.in_bars, text == "|"
            node, self.in_bars = self.formula(), outer
            self.expect(FENCES[text][0])
            return Node(FENCES[text][1], (node,))
        if text in FUNCTIONS:
            return self.function()
        if text in COMMANDS and text != UPRIGHT_D:
            return self.command()
        return self.numeral()

    def numeral(self) -> Node:
        start = self.position
        while self.next.isdigit() or (self.next == "." and self.peek(1).isdigit()):
            self.take()
        parts = self.tokens[start : self.position]
        if not re.fullmatch(r"[0-9]*\.?[0-9]+", text := plain(parts)) or len(text) > 100:
            self.position = start
            raise self.unexpected()
        if any(token.spaced for token in parts[1:]):
            return noted(number(float(text)), f"{text} is read as one number, as TeX prints it")
        return number(float(text))

    def command(self) -> Node:
        text = self.take().text
        if text == r"\frac":
            return Node("/", (self.inner(self.take().inside), self.inner(self.take().inside)))
        if text == r"\sqrt":
            order = self.bracketed(several=False)[0] if self.next == "[" else None
            node = self.inner(self.take().inside)
            return Node("^", (node, Node("/", (ONE, order)))) if order else Node("sqrt", (node,))
        if text == UPRIGHT_E:
            if self.next != "^":
                return Node("exp", (ONE,))
            self.take()
            return Node("exp", (self.inner(self.take().inside),))
        if text == r"\dot":
            return self.white_noise()
        return self.jump_integral()

    def white_noise(self) -> Node:
        inside = self.take().inside
        scripts = self.position
        while self.next in ("_", "^"):
            self.position += 2
        inner = Cursor([*inside, *self.tokens[scripts : self.position]], self.line)
        found = read_symbol(inner, timed=True).with_powers_as_labels()
        inner.take_present_time()
        self.take_present_time()
        if inner.next or found.powers or found.name in self.states:
            raise self.error("a derivative on the right-hand side can only be that of a noise")
        return Node("white", (symbol(found.name),))

    def jump_integral(self) -> Node:
        start = self.position - 1
        while self.next in ("_", "^"):
            self.position += 2
        if not has(node := self.product(), "jump"):
            self.position = start
            raise self.error("an integral can be read only over jumps, as in \\int g(u) N(dt, du)")
        return node

    def bracketed(self, several: bool) -> list[Node]:
        closing, outer, self.in_bars = BRACKETS[self.take().text], self.in_bars, False
        args = [self.formula()]
        while several and self.next in (",", ";"):
            self.take()
            args.append(self.formula())
        self.expect(closing)
        self.in_bars = outer
        return args

    def function(self) -> Node:
        start, name, scripts = self.position, self.take().text[1:], {}
        while self.next in ("^", "_"):
            sign = self.take().text
            scripts[sign] = self.inner(self.take().inside)
        if ("_" in scripts and name != "log") or scripts.get("^", ONE).op != "number":
            raise self.error(f"{self.since(start)} cannot be read")
        remark = ""
        if self.next in BRACKETS:
            args = self.bracketed(several=name in ("min", "max"))
        else:
            factors = [self.signed()]
            while self.at_factor() and not (
                self.at_differential() or self.next in (*BRACKETS, *FUNCTIONS)
            ):
                factors.append(self.signed())
            args = [product_of(factors)]
            if len(factors) > 1 or self.next in ("/", "*"):
                remark = (
                    f"{self.since(start)} is read as one {name}, of all those factors and no more"
                )
        if name in ("min", "max") and len(args) < 2:
            raise self.error(f"\\{name} needs two or more arguments")
        node = _applied(name, args)
        if "_" in scripts:
            node = Node("/", (node, Node("log", (scripts["_"],))))
        elif name == "log":
            node = noted(node, "\\log is read as the natural logarithm")
        node = Node("^", (node, scripts["^"])) if "^" in scripts else node
        return noted(node, remark) if remark else node


def _applied(name: str, args: list[Node]) -> Node:
    if name in ("sinh", "cosh"):
        up, down = Node("exp", (args[0],)), Node("exp", (Node("neg", (args[0],)),))
        return Node("/", (Node("-" if name == "sinh" else "+", (up, down)), number(2)))
    return Node({"ln": "log", "sgn": "sign"}.get(name, name), tuple(args))
