"""The arithmetic of a formula: operators, brackets, numbers, and the commands for functions."""

import functools
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

from ecoepi import limits
from ecoepi.expressions.notation import CIRCLE
from ecoepi.expressions.tree import ONE, ZERO, Node, has, number, symbol
from ecoepi.latex.indices import MOST, range_in, with_index
from ecoepi.latex.names import Cursor, read_symbol, starts_symbol
from ecoepi.latex.tokens import (
    BRACKETS,
    FUNCTIONS,
    INDEX,
    OPERATOR,
    REFUSED,
    UPRIGHT_D,
    UPRIGHT_E,
    WORDS,
    Line,
    Token,
    commands,
    plain,
    shown,
)

FENCES = {r"\lvert": (r"\rvert", "abs"), "|": ("|", "abs"), r"\lfloor": (r"\rfloor", "floor")}
COMMANDS = {*commands("frac sqrt int sum dot circ"), UPRIGHT_D, UPRIGHT_E, INDEX, OPERATOR}
HELP = {
    **dict.fromkeys(commands("prod dots cdots ldots"), "Write out each term"),
    **dict.fromkeys(commands("partial nabla"), "Only equations in time alone can be simulated"),
    **dict.fromkeys(commands("pm mp"), "Choose one sign"),
    **dict.fromkeys(BRACKETS.values(), "Look for a missing term or bracket"),
    **dict.fromkeys("+-*/", "Look for a missing term, or write brackets around a signed one"),
    "_": "Write (u)^+ for a positive part. Add an indicator to the model file, with step()",
    "=": "An equation must have just one right-hand side",
    ",": "Write a decimal point in a number, and start a new row for another equation",
    WORDS: "Write a symbol in place of the words",
}
UNKNOWN = "If it is a macro, define it in the file. Otherwise write it with the usual operations"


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
        self, tokens: Sequence[Token], states: Collection[str], line: Line, depth: int
    ) -> None:
        super().__init__(tokens, line)
        self.states, self.depth, self.in_bars = states, depth, False
        self.indices: set[str] = set()  # of the sums so far
        self.in_function, self.sums = False, 0  # the sums that the formula stands in

    @abstractmethod
    def inner(self, tokens: Sequence[Token], in_function: bool = False) -> Node:
        """Parse the tokens of an argument as a formula of their own."""

    @abstractmethod
    def varies(self, node: Node) -> bool: ...

    @abstractmethod
    def named(self) -> Node: ...

    @abstractmethod
    def differential(self) -> Node | None: ...

    def unexpected(self) -> Exception:
        if not self.next:
            return self.error("a term or a closing bracket is missing. Add it")
        token = self.tokens[self.position]
        if token.text == REFUSED:
            return self.error(token.remark)
        advice = HELP.get(token.text, UNKNOWN)
        advice = f"{token.remark}. Paste its text here" if token.text == r"\input" else advice
        return self.error(f"{shown([token])} cannot be read here. {advice}")

    def expect(self, text: str) -> None:
        if self.next != text:
            raise self.unexpected()
        self.take()

    @contextmanager
    def deeper(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > limits.BRACKET_DEPTH:
            raise self.error(f"it is nested more than {limits.BRACKET_DEPTH} deep. Simplify it")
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
            op, term = self.take().text, self.product()
            if op == "-" and term == (node.args[1] if node.op == "+" else node):
                raise self.error("a term is taken from itself. Give the two different names")
            node = Node(op, (node, term))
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
            op = self.take().text if self.next in ("*", "/") else ""
            if self.next in ("+", "-"):
                raise self.unexpected()
            if op == "/":
                node = last = self.quotient(node, last, start)
            else:
                last = (
                    self.signed() if op else self.juxtaposed(last is not node and self.ends(last))
                )
                node = Node("*", (node, last))
        return node

    def ends(self, factor: Node) -> bool:
        """Whether a factor is the differential of time or of a noise."""
        name = factor.args[0].name if factor.op in ("d", "d?") else ""
        return factor.op == "d" or (name[:1] in ("t", "B", "W") and name not in self.states)

    def juxtaposed(self, after_differential: bool) -> Node:
        """Parse a factor that has no sign before it. No term ends in a number, and no constant
        follows a term's differential."""
        start, node = self.position, self.signed()
        is_number = bare(node).op == "number" and self.tokens[start].text != INDEX
        is_loose = (
            after_differential and not self.varies(node) and not has(node, "d", "d?", "+", "-")
        )
        if is_loose or (is_number and not self.at_factor() and self.next != "/"):
            text, self.position = self.since(start), start
            raise self.error(f"{text} is not read as a factor here. Remove it, or put it first")
        return node

    def signed(self) -> Node:
        with self.deeper():
            if self.next not in ("+", "-"):
                return self.factor()
            return Node("neg", (self.signed(),)) if self.take().text == "-" else self.signed()

    def quotient(self, above: Node, last: Node, start: int) -> Node:
        """Parse what follows a /, and decide how much of it is the divisor.

        a/bc is a/(bc). But in a/b x, 1/2x and a/(1 + x)y, only the first factor is. `above` is the
        product before the /, and `last` is its last factor.
        """
        is_bracketed, (first, *rest), cut = self.next in BRACKETS, *self.factors_below()
        if not rest:
            return Node("/", (above, first))
        text, after, varying = self.since(start), self.tokens[cut], sum(map(self.varies, rest))
        is_whole = first.op == last.op == "number" or (is_bracketed and after.text not in BRACKETS)
        # The space after a command such as \mu only ends its name.
        is_apart = after.spaced and len(self.tokens[cut - 1].text) == 1
        if not (is_whole or varying or is_apart):
            remark = f"in {text} all after the / is read as the divisor"
            return Node("/", (above, noted(product_of([first, *rest]), remark)))
        # No paper divides a rate constant by the states that it acts on.
        is_rate = above != ONE and not self.varies(above) and not self.varies(first)
        if is_whole or (is_rate and varying + after.spaced > 1):
            remark = f"in {text} only the first factor after the / is read as the divisor"
            return product_of([Node("/", (above, noted(first, remark))), *rest])
        self.position = cut
        raise self.error("it is not clear where the divisor ends. Write the fraction with \\frac")

    def factors_below(self) -> tuple[list[Node], int]:
        """The factors that follow a / without a sign, and the position of the second."""
        start, factors = self.position, [self.signed()]
        cut, opening = self.position, self.tokens[start].text
        if bare(factors[0]).op == "*" and starts_symbol(opening) and opening != "d":
            # A name has taken the bracket after it as a factor.
            factors = list(bare(factors[0]).args)
            cut = next((n for n in range(start, cut) if self.tokens[n].text in BRACKETS), start)
        while self.at_factor() and not self.at_differential():
            factors.append(self.signed())
        return factors, cut

    def factor(self) -> Node:
        if self.next == r"\circ":
            self.take()
            return Node(CIRCLE, (self.signed(),))
        if self.next in ("d", UPRIGHT_D) and (node := self.differential()):
            return node
        is_name = starts_symbol(self.next) or self.next == OPERATOR
        return self.named() if is_name else self.with_powers(self.atom())

    def raised(self, node: Node, script: Sequence[Token]) -> Node:
        if plain(script) == "+":
            return noted(Node("max", (node, ZERO)), "a raised + is read as the positive part")
        if plain(script) in ("0", "1"):
            raise self.error(
                f"the power {plain(script)} is not read. Remove it, or make it a label"
            )
        return Node("^", (node, self.inner(script, in_function=True)))

    def with_powers(self, node: Node) -> Node:
        while self.next == "^":
            self.take()
            node = self.raised(node, self.take().inside)
        return node

    def atom(self) -> Node:
        text = self.next
        if self.take_present_time():
            raise self.error("(t) can be read only just after a name. Remove it")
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
        spaced = "".join(" " * token.spaced + token.text for token in parts).strip()
        if " " in spaced and not re.fullmatch(r"\d{1,3}( \d{3})*(\.(\d{3} )*\d+)?", spaced):
            raise self.error(f"{spaced} may be one number or two. Remove the space, or add a sign")
        ahead = self.tokens[self.position : self.position + 5]
        following = "".join(" " * u.spaced + u.text.replace(UPRIGHT_E, "e") for u in ahead)
        if not (power := re.match(r"[eE][-+]?[0-9]{1,3}", following)):
            return number(float(text))
        if power[0][0] in self.states or not ("." in text or text == "1" or power[0][1].isdigit()):
            raise self.error(
                f"{text}{power[0]} may be one number. Write it with 10^{{...}}, or add spaces"
            )
        self.position += len(power[0])
        return noted(number(float(text + power[0])), f"{text}{power[0]} is read as one number")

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
            return Node("exp", (self.inner(self.take().inside, in_function=True),))
        if text == INDEX:
            return number(int(self.take().text))
        if text == r"\sum":
            return self.summed()
        if text == r"\dot":
            return self.white_noise()
        return self.jump_integral()

    def summed(self) -> Node:
        """Write out a sum over an index, which reaches to the end of its term."""
        scripts = self.scripts()
        lower, upper = plain(scripts.get("_", ())), plain(scripts.get("^", ())) or "n"
        below = re.fullmatch(r"([a-z])=(\d)(?:,?\1\\neq?(\d))?", lower)
        values = below and range_in(f"{below[1]}={below[2]}...{upper}").get(below[1])
        if not below or not values or self.sums > 1:
            advice = f"Give it a first and a last value up to {MOST}, or write out each term"
            raise self.error(f"the range of \\sum cannot be read. {advice}")
        start, depth = self.position, 0
        while self.next and (depth or self.next not in ("+", "-", *BRACKETS.values())):
            depth += (self.next in BRACKETS) - (self.take().text in BRACKETS.values())
        term, self.sums = self.tokens[start : self.position], self.sums + 1
        terms = [self.inner(with_index(term, below[1], n)) for n in values if str(n) != below[3]]
        self.sums, self.indices = self.sums - 1, self.indices | {below[1]}
        return functools.reduce(lambda a, b: Node("+", (a, b)), terms) if terms else ZERO

    def scripts(self) -> dict[str, Sequence[Token]]:
        scripts: dict[str, Sequence[Token]] = {}
        while self.next in ("^", "_"):
            sign = self.take().text
            scripts[sign] = self.take().inside
        return scripts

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
            raise self.error(
                "a derivative on the right-hand side can only be that of a noise. Write it out"
            )
        return Node("white", (symbol(found.name),))

    def jump_integral(self) -> Node:
        start, domain = self.position - 1, " to ".join(map(shown, self.scripts().values()))
        if not has(node := self.product(), "jump"):
            self.position = start
            raise self.error(
                "an integral can be read only over jumps, as in \\int g(u) N(dt, du). Write any "
                "other as a further state, with an equation of its own"
            )
        return Node("over", (node,), name=domain)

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
        start, name = self.position, self.take().text[1:]
        scripts = {sign: self.inner(script) for sign, script in self.scripts().items()}
        if ("_" in scripts and name != "log") or scripts.get("^", ONE).op != "number":
            raise self.error(
                f"{self.since(start)} cannot be read. Put a power outside, and use no inverse"
            )
        outer, self.in_function = self.in_function, True
        remark = ""
        if self.next in BRACKETS:
            args = self.bracketed(several=name in ("min", "max"))
        else:
            factors = [self.signed()]
            while self.at_factor() and not (
                self.at_differential() or self.next in (*BRACKETS, *FUNCTIONS)
            ):
                factors.append(self.signed())
            if any(map(self.varies, factors[:-1])):
                raise self.error(
                    f"it is not clear where the {name} ends. Put its argument in brackets"
                )
            args = [product_of(factors)]
            if len(factors) > 1 or self.next in ("/", "*"):
                remark = (
                    f"{self.since(start)} is read as one {name}, of all those factors and no more"
                )
        self.in_function = outer
        if name in ("min", "max") and len(args) < 2:
            raise self.error(f"\\{name} needs two or more arguments. Put them in brackets")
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
