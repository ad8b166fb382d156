"""Read the formulas of a model file, and check which names they use.

Each delayed value, such as x(t - tau), gets a name of its own.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from ecoepi import limits
from ecoepi.expressions import advice, tree
from ecoepi.expressions.definitions import (
    Definitions,
    Meaning,
    Scope,
    free_names,
    is_local,
    signature_of,
)
from ecoepi.expressions.functions import RESERVED
from ecoepi.expressions.notation import CIRCLE, NAME, Words, is_increment
from ecoepi.expressions.numerals import ambiguous_powers, refuse_misread_formula
from ecoepi.expressions.parse import parse_expression
from ecoepi.expressions.tree import ExpressionError, Node
from ecoepi.io.yaml_files import Document, Key
from ecoepi.model.model import RESULT_NAMES
from ecoepi.model.processes import Delay
from ecoepi.model.schema import ModelFile

TIME = tree.symbol("t")


class Delays:
    def __init__(
        self, states: Sequence[str], switched: Sequence[str], parameters: Collection[str]
    ) -> None:
        """The regimes' values count as further states, as in `Dynamics.recalled`."""
        self.states, self.parameters = [*states, *switched], parameters
        self.found: dict[str, Delay] = {}

    def named(self, node: Node) -> Node:
        """Replace each delayed value by its name. Definitions must already be written out."""
        return tree.rewrite(node, "at", self._earlier)

    def _earlier(self, node: Node) -> Node:
        what, terms = node.args[0], list(tree.terms_of(node.args[1]))
        others = [term for term in terms if term != TIME]
        if len(terms) != len(others) + 1 or set(tree.names(*others)) - set(self.parameters):
            raise ExpressionError(
                f"a state can be taken at t minus a delay that is made of parameters, and not at "
                f"{tree.as_text(node.args[1])}. If a product is meant, write * before the bracket."
            )
        lag = tree.added([u.args[0] if u.op == "neg" else Node("neg", (u,)) for u in others])
        meanings = {"t": Node("-", (TIME, lag))}
        for name in tree.names(what):
            if name in self.states:
                meanings[name] = self._name_for(self.states.index(name), lag)
            elif before := self.found.get(name):
                meanings[name] = self._name_for(before.state, Node("+", (before.lag, lag)))
            elif name != "t" and name not in self.parameters:
                raise ExpressionError(
                    f'"{name}" cannot be delayed, as it is neither a state nor a regime\'s value.'
                )
        return tree.substitute(what, meanings)

    def _name_for(self, state: int, lag: Node) -> Node:
        name = f"{self.states[state]}({tree.as_text(Node('-', (TIME, lag)))})"
        while self.found.setdefault(name, Delay(tree.symbol(name), state, lag)).lag != lag:
            name += "'"
        return tree.symbol(name)


DECLARING = ("species", "variables", "parameters", "series", "definitions", "thresholds", "jumps")
SWITCHED = ("regimes", "values")
IN_STATEMENTS = ("mean", *tree.BINDERS)  # the functions that equations cannot use


def declaring_keys(data: dict[str, object]) -> Iterator[Key]:
    """Yield the key of each mapping in a model file that declares new names.

    The jumps are looked up last, so a caller may respell their names as it goes.
    """
    yield from ((section,) for section in DECLARING)
    yield SWITCHED
    jumps = data.get("jumps")
    yield from [("jumps", name, "marks") for name in jumps] if isinstance(jumps, dict) else ()


def mapping_at(data: object, key: Key) -> dict[str, object]:
    for part in key:
        data = data.get(part) if isinstance(data, dict) else None
    return data if isinstance(data, dict) else {}


class Reader:
    """Holds the names that a model file declares, and reads formulas in terms of them.

    `stored` is for a model that was saved with results. It must be read as it was when those were
    computed, so numbers that look misread are not refused.
    """

    def __init__(self, document: Document, file: ModelFile, stored: bool) -> None:
        self.document, self.file, self.stored = document, file, stored
        self.ambiguities: list[str] = []
        # From the raw data, so that a name with a bad value still counts as defined.
        data = document.data
        self.declared = {key: list(mapping_at(data, key)) for key in declaring_keys(data)}
        self.signatures = {key: signature_of(key) for key in self.under("definitions")}
        declared = {
            self._name(k, name): str(k[0]) for k, keys in self.declared.items() for name in keys
        }
        self.everything = list(declared)
        self.species, self.parameters = self.under("species"), self.under("parameters")
        self.states = self.species + self.under("variables")
        self.constants = self.parameters + self.under("thresholds")
        self.switched, self.jumps = self.declared[SWITCHED], self.under("jumps")
        self.marks = [name for jump in self.jumps for name in self.under("jumps", jump, "marks")]
        timed = {*self.states, *self.under("definitions"), *self.switched, *self.jumps}
        timed.update(self.under("series"))
        defined = {name: len(args) for name, args in self.signatures.values() if args}
        self.words = Words(timed, (), declared, defined)
        self.statement_words = replace(
            self.words, functions=[name for name in IN_STATEMENTS if name not in declared]
        )
        self.definitions = Definitions(self.words, self.states)
        self.delays = Delays(self.states, self.switched, self.parameters)

    def _name(self, section: Key, key: str) -> str:
        return self.signatures[key][0] if section == ("definitions",) else key

    def under(self, *key: str) -> list[str]:
        return self.declared[key]

    @contextmanager
    def at(self, *key: str | int) -> Iterator[None]:
        """Catch an ExpressionError from the block, and report it at this key of the file."""
        try:
            yield
        except ExpressionError as error:
            self.document.reject(key, str(error))

    def checked(self, text: str) -> str:
        """Return a formula's text, or raise ExpressionError if a number in it would be misread."""
        if len(text) > limits.EXPRESSION_CHARACTERS:
            return text  # for the parser to refuse
        if not self.stored:
            refuse_misread_formula(text)
        self.ambiguities += ambiguous_powers(text)
        return text

    def parsed(self, text: str, words: Words | None = None) -> Node:
        node = parse_expression(self.checked(text), words or self.words)
        powers = sum(part.op == "^" and part.args[0].name == "e" for part in tree.walk(node))
        if "e" not in self.words.own and sum(part.name == "e" for part in tree.walk(node)) > powers:
            self.ambiguities.append(
                "e is read as 2.71828... If it is a parameter, add it under parameters. If not, "
                "exp(1) silences this warning."
            )
        return node

    def check_declarations(self) -> None:
        seen: dict[str, str] = {}
        for section, keys in self.declared.items():
            for key in keys:
                if not NAME.fullmatch(name := self._name(section, key)):
                    self.document.report((*section, key), _on_bad_name(name))
                    continue
                if name in (*RESERVED, "t", "dt", "pi") or is_increment(name):
                    problem = f'"{name}" has a fixed meaning in expressions.'
                elif name in seen:
                    problem = f'"{name}" is already under {seen[name]}.'
                elif section == ("thresholds",) and name in RESULT_NAMES:
                    problem = f'"{name}" is the name of a result.'
                else:
                    seen[name] = ".".join(map(str, section))
                    continue
                self.document.report((*section, key), f"{problem} Rename it.")
        if not self.species:
            self.document.reject(("species",), "a model needs a species, as in species: {x: 1}.")
        if len(self.states) > limits.STATES:
            self.document.report(("species",), f"a model may have {limits.STATES} states at most.")
            self.document.raise_problems()

    def resolve(self, node: Node, allowed: Collection[str], rule: str) -> Node:
        """Like `written_out`, for a part of the dynamics, which cannot use inf or IN_STATEMENTS."""
        node = self.written_out(node, allowed, rule)
        for part in tree.walk(node):
            if part.op in (*IN_STATEMENTS, "inf"):
                what = "inf" if part.op == "inf" else f"{part.op}(...)"
                raise ExpressionError(f"{what} belongs in thresholds, conditions and bounds.")
        return node

    def constant(self, text: str, *key: str | int) -> Node:
        """Read a formula of parameters. A bad one is reported at `key`, and 1 takes its place."""
        with self.at(*key):
            return self.resolve(self.parsed(text), self.parameters, "this is made of parameters")
        return tree.ONE

    def rate(self, text: str) -> Node:
        allowed = [*self.states, *self.parameters, *self.switched, "t"]
        rule = "a rate is made of states, parameters, the regimes' values and t"
        return self.resolve(self.parsed(text), allowed, rule)

    def written_out(
        self, node: Node, allowed: Collection[str], rule: str, scope: Scope | None = None
    ) -> Node:
        """Write out the definitions, name the delays, and check that only allowed names remain.

        `rule` tells the user what is allowed, if another name is found.
        """
        node = self.definitions.written_out(node, scope or {})
        if "t" in allowed:
            allowed = {*allowed, *self.delays.found}
        if unknown := [k for k in free_names(node) if k not in allowed and not is_local(k)]:
            below = {part.args[1].name for part in tree.walk(node) if part.op in ("/", "^")}
            complaints = (self.complain(name, rule, name in below) for name in unknown[:20])
            raise ExpressionError(" ".join(complaints))
        if "dt" not in allowed and tree.has(node, CIRCLE):
            raise ExpressionError(f"{CIRCLE} belongs in an equation, just before dB.")
        node = self.delays.named(node)
        tree.check_numbers(node)
        return node

    def complain(self, name: str, rule: str, below: bool) -> str:
        if name in (*self.everything, *self.delays.found, "t", "dt") or is_increment(name):
            return f'"{name}" cannot be used here: {rule}.'
        return advice.on_name(name, self.everything, below)

    def read_definitions(self) -> None:
        """Read all the definitions, each after those that it uses."""
        pending: dict[str, tuple[str, Node, dict[str, Node], set[str]]] = {}
        meanings = self.definitions.meanings
        for key, (name, arguments) in self.signatures.items():
            scope = {argument: self.definitions.local(argument) for argument in arguments}
            with self.at("definitions", key):
                if len(scope) < len(arguments):
                    raise ExpressionError("has two arguments of one name. Rename one.")
                node = self.parsed(self.file.definitions.get(key, "1"), self.statement_words)
                pending[name] = key, node, scope, set(free_names(node)) - set(scope)
            if name not in pending:
                meanings[name] = Meaning(tree.ONE, tuple(arguments))
        allowed = {*self.states, *self.constants, *self.switched, *self.marks, "t"}
        rule = "a definition is made of states, parameters, t and definitions that do not use it"
        while pending:
            ready = (
                name for name, (*_, used) in pending.items() if pending.keys().isdisjoint(used)
            )
            key, node, scope, _ = pending.pop(name := next(ready, next(iter(pending))))
            body = tree.ONE
            with self.at("definitions", key):
                body = self.written_out(node, allowed, rule, scope)
            local = [scope[argument].name for argument in self.signatures[key][1]]
            meanings[name] = Meaning(body, tuple(local))


def _on_bad_name(name: str) -> str:
    if signature_of(name)[1]:
        return "a function belongs under definitions."
    if name.endswith("(0)"):
        return f"write {name[:-3]} alone. Its value under species or variables is the initial one."
    return advice.on_latex(name) or (
        "a name has only letters, digits and _, and starts with a letter. Rename it."
    )
