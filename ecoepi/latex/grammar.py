"""From the tokens of one formula to a tree, with a note wherever two readings are possible.

Besides the usual nodes, the tree has these, which `inventory.py` resolves:

- "note" wraps a node, and holds a remark about it in `name`.
- "d" is a differential. "d?" is either the differential of its first argument, or the product that
  is its second.
- "white" is the derivative of a Brownian motion, and "jump" a Poisson measure with its mark.
- "timed" is a name that is written with (t) but is not a state.
- "over" is an integral over the marks of jumps, and has its domain in `name`.
- "switched" is a name that has a value in each regime of a Markov chain, which is its second
  argument.
"""

import functools
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from ecoepi.expressions.tree import Node, has, names, symbol, terms_of
from ecoepi.latex.arithmetic import Arithmetic, bare, noted, product_of
from ecoepi.latex.names import NOW, Symbol, read_symbol, starts_symbol
from ecoepi.latex.tokens import (
    BRACKETS,
    GREEK,
    OPERATOR,
    UPRIGHT_D,
    Line,
    Token,
    Unreadable,
    is_word,
    plain,
)

FUNCTION_LETTERS = ("f", "g", "F", "G", "phi", "varphi", "psi", "Phi", "Psi", "O", "o")
STEP_LETTERS = ("H", "Theta", "chi")
CHAIN_LETTERS = ("r", "xi", "alpha", "gamma", "eta", "theta", "rho", "zeta", "Lambda")
SPELT = re.compile(r"(?<![A-Za-z])(?!.{0,4}d[tBW])(?:[A-Za-z][a-z]{3,}|(?:mu|nu|xi|pi)(?![a-z]))")
TIME = symbol("t")
COMPENSATOR = re.compile(r"-(?:[A-Za-z_]+\d*\(\\?d(\w+)\)\\?dt|\\?dt[A-Za-z_]+\d*\(\\?d(\w+)\))$")


@dataclass(frozen=True)
class Context:
    """What the rest of the file says about its names."""

    states: Collection[str]
    timed_subscripts: bool = False  # states are written as S_t
    indexed: Collection[str] = ()  # letters whose superscripts number some states
    functions: Collection[str] = ()
    likely_functions: Collection[str] = ()  # names that are used like a function somewhere
    not_functions: Collection[str] = ()  # names that are used without a bracket somewhere
    defined: Collection[str] = ()  # names that vary, by their formula or as they are taken at t
    marks: Collection[str] = ()  # jumps' marks, and the arguments of a function being defined
    indices: set[str] = field(default_factory=set)  # letters that run over some values
    numbered: set[str] = field(default_factory=set)  # parameters with the superscript 1
    # The parser adds to these. A doubt may be cleared up by what a later equation shows.
    spellings: dict[str, object] = field(default_factory=dict)
    doubts: list[Unreadable] = field(default_factory=list)


def parse(tokens: Sequence[Token], context: Context, line: Line) -> Node:
    return _Parser(tokens, context, line, 0).whole()


def _is_latin_word(name: str) -> bool:
    return len(name) > 1 and name.isalpha() and name not in GREEK.values()


class _Parser(Arithmetic):
    """Adds the parsing of names, whose meaning depends on the `Context`."""

    def __init__(self, tokens: Sequence[Token], context: Context, line: Line, depth: int) -> None:
        super().__init__(tokens, context.states, line, depth)
        self.context = context

    def whole(self) -> Node:
        node = self.formula()
        if self.next:
            raise self.unexpected()
        return node

    def inner(self, tokens: Sequence[Token], in_function: bool = False) -> Node:
        parser = _Parser(tokens, self.context, self.tokens[self.position - 1].line, self.depth)
        parser.in_function, parser.sums = in_function or self.in_function, self.sums
        return parser.whole()

    def varies(self, node: Node) -> bool:
        varying = {"t", *self.states, *self.context.defined, *self.context.marks}
        return has(node, "timed") or not varying.isdisjoint(names(node))

    def doubt(self, message: str) -> None:
        self.context.doubts.append(self.error(message))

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
                raise self.error("a differential can be read only of t or of a noise. Write it out")
            self.position = start
            return None
        product = Node("*", (symbol("d"), self.signed()))
        if self.position != end or found.powers:
            return product
        return Node("d?", (symbol(found.name), product))

    def named(self) -> Node:
        is_operator, context = self.next == OPERATOR, self.context
        start = self.position = self.position + is_operator
        found = read_symbol(self, context.timed_subscripts, context.indexed)
        if found.name == "e" and found.powers and not plain(found.powers[0]).isdigit():
            power = self.inner(found.powers[0], in_function=True)
            node = noted(Node("exp", (power,)), "e^{...} is read as exp(...)")
            return functools.reduce(self.raised, found.powers[1:], node)
        if product := self.of_letters(found):
            return self.with_powers(product)
        remarks = []
        if found.powers and (label := self.label_of(found)):
            remarks.append(f"in {self.since(start)} the superscript is read as a label")
            found = found.with_label(label)
        if _is_latin_word(found.base) and found.name not in self.states:
            remarks.append(f"{found.base} is read as one name")
        if found.index and self.tokens[start + 1].text.isdigit():
            remarks.append(f"the digits just after {found.base} are read as its subscript")
        self.check_name(found, start)
        if is_operator and self.next in BRACKETS:
            node = self.call(found, self.bracketed(several=True))
        else:
            node = self.used_as(found, start)
        return self.with_powers(functools.reduce(noted, remarks, node))

    def of_letters(self, found: Symbol) -> Node | None:
        """The product of states that a name such as SI spells, or None.

        Some journals set such products upright, as if they were one name.
        """
        if not _is_latin_word(found.base) or found.name in self.states:
            return None
        *first, last = *found.base[:-1], replace(found, base=found.base[-1])
        if last.name not in self.states or any(
            u.islower() for u in first[1:] if u not in self.states
        ):
            return None
        if not set(first) <= set(self.states):
            if first[0].islower() and (len(first) == 1 or set(first[1:]) <= set(self.states)):
                self.doubt(f"{found.base} may be one name or a product. Write its letters apart")
            return None
        self.take_present_time()
        node = functools.reduce(self.raised, found.powers, symbol(last.name))
        return noted(product_of([*map(symbol, first), node]), f"{found.base} is read as a product")

    def label_of(self, found: Symbol) -> str:
        """The label that a name's first superscript is, or "" if that is a power."""
        script, context = found.powers[0], self.context
        text, is_constant = plain(script), not self.varies(symbol(found.name))
        if text == "1" and is_constant:
            context.numbered.add(found.name)
        if text.isdigit():
            is_code = found.name in context.numbered or len(text) > 1
            return text if text == "0" or (is_constant and is_code) else ""
        if text in ("+", "-"):
            return {"+": "plus", "-": "minus"}[text] if is_constant else ""
        if text == r"\circ" or not all(is_word(token.text) for token in script):
            return "0" if text == r"\circ" else ""
        known = [token.text in (*context.not_functions, *self.states, "t") for token in script]
        if len(script) > 1 and not all(len(token.text) == 1 for token in script):
            return ""  # Greek letters spell no word
        if len(script) > 1 or _is_latin_word(text):
            if all(known) and len(script) > 1 and not (is_constant and text.isupper()):
                self.doubt(f"{text} may be a label or a power. Write a subscript, or \\cdot in it")
            return text
        if is_constant and text in self.states and not text.isupper():
            self.doubt(f"{text} may be a label or a power. Write a subscript, or use \\exp")
        if is_constant:
            labels = (state.rpartition("_")[2] for state in self.states if context.indexed)
            return "" if all(known) and text not in (*self.states, *labels) else text
        if text in self.states or text in "eoABCDEFGHIJKLMNOPQRSTUVWXYZ":
            self.doubt(f"{text} may be a label or a power. Write a subscript, or another letter")
        return ""

    def check_name(self, found: Symbol, start: int) -> None:
        """Doubt a symbol that would pass for a parameter, and is likely to be something else."""
        name, spelling = found.name, (found.base, found.index, frozenset(found.labels))
        stem, _, last = name.rpartition("_")
        if self.context.spellings.setdefault(name, spelling) != spelling:
            self.doubt(f"two different symbols would be called {name}. Rename one")
        elif name in self.states:
            return
        elif stem in self.states and re.fullmatch(r"prime2?|bold|t|tau\d?|.+(minus|plus).*", last):
            self.doubt(
                f"{self.since(start)} may be {stem} itself, its derivative or its value at another "
                f"time. Write {stem}(t - \\tau) for a delay, or give a parameter another name"
            )
        elif re.fullmatch(r"[\dijkl_]+", found.index) and self.is_index(found):
            self.doubt(f"{name} has an index without a value. Write out each equation")
        elif last == "bold" and any(state.startswith(stem + "_") for state in self.states):
            self.doubt(f"a bold {stem} is a vector of states. Write out its entries")
        elif name == "Delta" and self.next.partition("_")[0] in (*self.states, "t", "B", "W"):
            self.doubt("\\Delta may be an operator. If it is a parameter, write \\cdot after it")
        elif found.base in ("E_bb", "P_bb") and self.next in BRACKETS:
            self.doubt("an expectation cannot be simulated. Write a parameter in its place")
        elif word := self.word_at(start):
            self.doubt(
                f"{word} may be one name or a product. Use \\mathrm or a backslash, or spaces"
            )

    def is_index(self, found: Symbol) -> bool:
        numbered = re.sub("[ijkl]", "1", found.name)
        is_state = numbered != found.name and numbered in self.states
        return is_state or not {*self.indices, *self.context.indices}.isdisjoint(found.index)

    def word_at(self, start: int) -> str:
        """The word that italic letters spell from there on, if they look like no product."""
        tokens = self.tokens[max(start - 1, 0) : start + 12]
        marks = [" " * u.spaced + (u.text if len(u.text) == 1 else " ") for u in tokens]
        text = "".join(marks)
        match = SPELT.match(text, len("".join(marks[: 1 + bool(start)])) - 1)
        return match[0] if match and {*match[0]}.isdisjoint(self.states) else ""

    def used_as(self, found: Symbol, start: int) -> Node:
        """Parse the use of a name: its powers, and any bracket that follows it."""
        name, context = found.name, self.context
        node, is_state = symbol(name), name in context.states
        if self.next == "(" and (measure := self.measure(name, start)):
            return measure
        if found.chain:
            node = self.switched(name, found.chain)
        elif found.index == "t" and not is_state:
            node = self.at_time(name, TIME)
        elif found.time:
            time = TIME if NOW.fullmatch(plain(found.time)) else self.inner(found.time)
            node = self.at_time(name, time)
        elif name != "t" and self.take_present_time():
            node = self.at_time(name, TIME)
        elif (
            (self.next, self.peek(1)) == ("(", "t")
            and self.peek(2) in "-+^"
            and (is_state or name in context.defined)
        ):
            if self.peek(2) != "-":
                raise self.error(
                    f"{name} can be taken only at t or earlier. Write {name}(t - \\tau)"
                )
            node = self.at_time(name, self.bracketed(several=False)[0])
        elif self.next in BRACKETS and name in context.functions:
            node = self.call(found, self.bracketed(several=True))
        elif is_state and (self.next, self.peek(1), self.peek(2)) == ("(", "0", ")"):
            node = noted(symbol(f"{name}_0"), f"{name}(0) is read as the parameter {name}_0")
            self.position += 3
        elif self.next in BRACKETS and name != "t":
            return self.call_or_product(found, start)
        return functools.reduce(self.raised, found.powers, node)

    def at_time(self, name: str, time: Node) -> Node:
        node = symbol(name) if name in self.context.states else Node("timed", (symbol(name),))
        return node if time == TIME else Node("at", (node, time))

    def measure(self, name: str, start: int) -> Node | None:
        """Parse N(dt, du), with any compensator that is taken from it in the same bracket."""
        end = next((n for n in range(12) if self.peek(n) == ")"), 0)
        parts = re.split("[,;*]", plain(self.tokens[self.position + 1 : self.position + end]))
        if not all(re.fullmatch(r"\\?d[A-Za-z]\w*", part) for part in parts):
            return None
        parts = [part.lstrip("\\")[1:] for part in parts]
        if len(parts) == 1 and parts[0] in self.context.marks:
            raise self.error(f"{name} is a measure here. Write the jumps with \\tilde N(dt, du)")
        if len(parts) != 2 or "t" not in parts:
            return None
        mark, self.position = parts[parts[0] == "t"], self.position + end + 1
        closing = BRACKETS.get(self.tokens[start - 1].text) if start else None
        for length in (n for n in range(14) if self.peek(n) == closing):
            match = COMPENSATOR.match(plain(self.tokens[self.position : self.position + length]))
            if match and mark in match.groups():
                name, self.position = f"{name}_tilde", self.position + length
                break
        return Node("jump", (symbol(name), symbol(mark)))

    def switched(self, name: str, chain: str) -> Node:
        if self.varies(symbol(name)) or chain in self.states:
            raise self.error(f"{name} cannot switch with {chain}. Give it another name")
        remark = f"{chain}(t) is read as a Markov chain, with a value in each of its regimes"
        return noted(Node("switched", (symbol(name), symbol(chain))), remark)

    def call(self, found: Symbol, args: list[Node]) -> Node:
        inner = bare(args[0])
        chain = inner.args[0].name.removesuffix("_t") if inner.op == "timed" else ""
        if len(args) == 1 and chain in CHAIN_LETTERS and not self.varies(symbol(chain)):
            return self.switched(found.name, chain)
        return Node("call", (symbol(found.name), *args))

    def call_or_product(self, found: Symbol, start: int) -> Node:
        """Parse name(...), and decide whether it is a call or a product.

        Nobody brackets a single factor, except to raise it to a power. So h(S) is a call, and r(1 -
        x) and a(x(t))^2 are products.
        """
        name, context, is_round = found.name, self.context, self.next == "("
        args, text = self.bracketed(several=name not in self.states), self.since(start)
        inner = bare(args[0])
        is_alone = (inner.op in ("at", "timed") or not inner.args) and self.next != "^"
        is_term = len(list(terms_of(inner))) == 1 and not has(inner, "d", "jump")
        is_likely = name in context.likely_functions or (found.base in FUNCTION_LETTERS and is_term)
        is_likely |= _is_latin_word(found.base) and found.base.islower()
        is_free = name not in (*context.not_functions, *self.states, *context.defined)
        if name == "Gamma" and is_free and is_round and not self.varies(inner):
            node = noted(Node("Gamma", (args[0],)), f"{text} is read as the gamma function")
        elif len(args) > 1 or (
            is_free and ((is_alone and inner.op != "number") or (is_likely and is_round))
        ):
            if any(plain(script).startswith("-") for script in found.powers):
                raise self.error(f"{text} may be an inverse. Give it a name of its own")
            node = self.call(found, args)
            if node.op == "call" and len(args) == 1:
                node = noted(node, f"{text} is read as a function, not as a product")
        else:
            if is_round and (is_alone or self.may_be_argument(found, inner)):
                self.doubt(f"{text} may be a function or a product. Define it, or write \\cdot")
            factor = functools.reduce(self.raised, found.powers, symbol(name))
            product = Node("*", (factor, self.with_powers(args[0])))
            is_plain = name in self.states or found.powers or not is_round
            remark = f"{name}(...) is read as a product, not as a function"
            return product if is_plain else noted(product, remark)
        return functools.reduce(self.raised, found.powers, node)

    def may_be_argument(self, found: Symbol, inner: Node) -> bool:
        """Whether a sum in brackets looks like that of a delay, a pulse or a step function."""
        terms = list(terms_of(inner))
        is_step = found.base in (*FUNCTION_LETTERS, *STEP_LETTERS) and found.name not in self.states
        if is_step and bare(terms[0]).name in self.states and self.next != "^":
            return True
        return not self.in_function and any(map(_has_plain_time, terms))


def _has_plain_time(term: Node) -> bool:
    """Whether t is a factor of a term, as in the argument of a delay or of Dirac's delta."""
    term = bare(term)
    return term == TIME or (term.op in ("*", "/", "neg") and any(map(_has_plain_time, term.args)))
