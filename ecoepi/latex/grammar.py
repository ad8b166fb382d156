"""From the tokens of one formula to a tree, with a note wherever two readings are possible.

Besides the usual nodes, the tree has these, which `inventory.py` resolves:

- "note" wraps a node, and holds a remark about it in `name`.
- "d" is a differential. "d?" is either the differential of its first argument, or the product that
  is its second.
- "white" is the derivative of a Brownian motion, and "jump" a Poisson measure with its mark.
- "timed" is a name that is written with (t) but is not a state.
- "switched" is a name that has a value in each regime of a Markov chain.
"""

import functools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from ecoepi.expressions.tree import Node, symbol, terms_of
from ecoepi.latex.arithmetic import Arithmetic, bare, noted, product_of
from ecoepi.latex.names import NOW, Symbol, read_symbol, starts_symbol
from ecoepi.latex.tokens import BRACKETS, GREEK, UPRIGHT_D, Token, plain

FUNCTION_LETTERS = ("f", "g", "F", "G", "phi", "varphi", "psi", "Phi", "Psi")
CHAIN_LETTERS = ("r", "xi", "alpha", "gamma", "eta", "theta", "rho", "zeta", "Lambda")
TIME = symbol("t")


@dataclass(frozen=True)
class Context:
    """What the rest of the file says about its names."""

    states: Collection[str]
    timed_subscripts: bool = False  # states are written as S_t
    indexed: Collection[str] = ()  # letters whose superscripts number some states
    functions: Collection[str] = ()
    likely_functions: Collection[str] = ()  # names that are used like a function somewhere
    not_functions: Collection[str] = ()
    defined: Collection[str] = ()  # names that vary, by their formula or as they are taken at t
    marks: Collection[str] = ()  # jumps' marks, and the arguments of a function being defined


def parse(tokens: Sequence[Token], context: Context, line: int, depth: int = 0) -> Node:
    parser = _Parser(tokens, context, line, depth)
    node = parser.formula()
    if parser.next:
        raise parser.unexpected()
    return node


class _Parser(Arithmetic):
    """Adds the parsing of names, whose meaning depends on the `Context`."""

    def __init__(self, tokens: Sequence[Token], context: Context, line: int, depth: int) -> None:
        super().__init__(tokens, context.states, line, depth)
        self.context = context

    def inner(self, tokens: Sequence[Token]) -> Node:
        return parse(tokens, self.context, self.tokens[self.position - 1].line, self.depth)

    def differential(self) -> Node | None:
        """Parse a d and the name after it, or take nothing and return None for a plain name d.

        An italic d may be a differential or a parameter, most often a death rate. Where both are
        possible, the result is a "d?" node.
        """
        start, upright = self.position, self.take().text == UPRIGHT_D
        found = None
        if starts_symbol(self.next) and not self.at_differential():
            found = read_symbol(self, timed=True)
            found = found.with_powers_as_labels() if found.base[0] in "BWZw" else found
            self.take_present_time()
        if found and not found.powers and upright:
            return Node("d", (symbol(found.name),))
        end, self.position = self.position, start + 1
        if upright:  # as in \mathrm{d}_1, where every letter is upright
            self.tokens = [
                *self.tokens[:start],
                self.tokens[start]._replace(text="d"),
                *self.tokens[start + 1 :],
            ]
        if not found:
            if upright and self.next not in ("_", "^"):
                raise self.error("a differential can be read only of t or of a noise")
            self.position = start
            return None
        product = Node("*", (symbol("d"), self.signed()))
        if self.position != end or found.powers:
            return product
        return Node("d?", (symbol(found.name), product))

    def named(self) -> Node:
        start, context = self.position, self.context
        found = read_symbol(self, context.timed_subscripts, context.indexed)
        if found.name == "e" and found.powers and not plain(found.powers[0]).isdigit():
            node = noted(Node("exp", (self.inner(found.powers[0]),)), "e^{...} is read as exp(...)")
            return functools.reduce(self.raised, found.powers[1:], node)
        return self.with_powers(self.of_letters(found) or self.used_as(found, start))

    def of_letters(self, found: Symbol) -> Node | None:
        """The product of states that a name such as SI spells, or None.

        Some journals set such products upright, as if they were one name.
        """
        states, letters = self.context.states, found.base
        if len(letters) < 2 or "_" in letters or letters in GREEK.values() or found.name in states:
            return None
        if letters.isupper() and found == Symbol(letters) and set(letters) <= set(states):
            self.take_present_time()
            return noted(product_of(list(map(symbol, letters))), f"{letters} is read as a product")
        return None

    def used_as(self, found: Symbol, start: int) -> Node:
        """Parse the use of a name: its powers, and any bracket that follows it."""
        name, context = found.name, self.context
        node, is_state = symbol(name), name in context.states
        if (
            self.next == "("
            and self.at_differential(1)
            and self.peek(2) == "t"
            and self.peek(3) in ",;"
        ):
            return self.poisson_measure(name)
        if found.time:
            time = TIME if NOW.fullmatch(plain(found.time)) else self.inner(found.time)
            node = self.at_time(name, time)
        elif name != "t" and self.take_present_time():
            node = self.at_time(name, TIME)
        elif (
            self.next == "("
            and self.peek(1) == "t"
            and self.peek(2) in "-+^"
            and (is_state or name in context.defined)
        ):
            if self.peek(2) != "-":
                raise self.error(f"{name} can be taken only at t, or at t minus a delay")
            node = self.at_time(name, self.bracketed(several=False)[0])
        elif self.next in BRACKETS and name in context.functions:
            node = self.call(found, self.bracketed(several=True))
        elif self.next == "(" and not is_state and name != "t" and not found.powers:
            return self.call_or_product(found, start)
        elif self.next == "(" and is_state and (self.peek(1), self.peek(2)) == ("0", ")"):
            node = noted(symbol(f"{name}_0"), f"{name}(0) is read as the parameter {name}_0")
            self.position += 3
        if (
            len(found.base) > 1
            and "_" not in found.base
            and found.base not in GREEK.values()
            and not is_state
        ):
            node = noted(node, f"{found.base} is read as one name")
        if found.index and self.tokens[start + 1].text.isdigit():
            node = noted(node, f"the digits just after {found.base} are read as its subscript")
        for script in found.powers:
            node = self.raised(node, script)
            if not is_state and (plain(script) == "0" or (found.index and plain(script).isalpha())):
                node = noted(node, f"in {self.since(start)} the superscript is read as a power")
        return node

    def at_time(self, name: str, time: Node) -> Node:
        node = symbol(name) if name in self.context.states else Node("timed", (symbol(name),))
        return node if time == TIME else Node("at", (node, time))

    def poisson_measure(self, name: str) -> Node:
        self.position += 4
        if self.next not in ("d", UPRIGHT_D):
            raise self.unexpected()
        self.take()
        mark = read_symbol(self, timed=False).name
        self.expect(")")
        return Node("jump", (symbol(name), symbol(mark)))

    def call(self, found: Symbol, args: list[Node]) -> Node:
        chain = bare(args[0]).args[0].name if len(args) == 1 and bare(args[0]).op == "timed" else ""
        if chain in CHAIN_LETTERS and chain not in self.context.defined:
            remark = f"{chain}(t) is read as a Markov chain, with a value in each of its regimes"
            return noted(Node("switched", (symbol(found.name),)), remark)
        return Node("call", (symbol(found.name), *args))

    def call_or_product(self, found: Symbol, start: int) -> Node:
        """Parse name(...), and decide whether it is a call or a product.

        Nobody brackets a single factor, except to raise it to a power. So h(S) is a call, and r(1 -
        x) and a(x(t))^2 are products.
        """
        name, context, args = found.name, self.context, self.bracketed(several=True)
        if len(args) > 1:
            return self.call(found, args)
        inner, text = bare(args[0]), self.since(start)
        known = (*context.states, *context.marks, *context.defined)
        alone = inner.name in known or inner.op in ("at", "timed")
        is_term = alone or (bool(inner.args) and len(list(terms_of(inner))) == 1)
        is_likely = name in context.likely_functions or (found.base in FUNCTION_LETTERS and is_term)
        if name not in context.not_functions:
            if name == "Gamma" and not any(part in known for part in _names(inner)):
                return noted(Node("Gamma", (args[0],)), f"{text} is read as the gamma function")
            if is_likely or (alone and self.next != "^"):
                node = self.call(found, args)
                return (
                    noted(node, f"{text} is read as a function, not as a product")
                    if node.op == "call"
                    else node
                )
        product = Node("*", (symbol(name), self.with_powers(args[0])))
        return noted(product, f"{name}(...) is read as a product, not as a function")


def _names(node: Node) -> Iterator[str]:
    yield node.name
    for arg in node.args:
        yield from _names(arg)
