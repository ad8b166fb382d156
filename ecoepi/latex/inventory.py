"""The formulas of a system, and what each name in them has turned out to be. Above all, that is
which d is a differential and which a parameter.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from ecoepi.expressions.notation import CIRCLE
from ecoepi.expressions.tree import PI, ExpressionError, Node, names, substitute, symbol, times
from ecoepi.latex.arithmetic import bare, noted
from ecoepi.model.reader.equations import by_differential

BROWNIAN = re.compile(r"[BW](_\w+)?")
WHITE = re.compile(r"(xi|eta|zeta)(_\w+)?")
# How surely a part of a formula has a differential in each of its terms.
NONE, POSSIBLY, LIKELY, SURELY = range(4)


class Differentials:
    """Resolves the "d?" and "white" nodes of `grammar.py` into differentials or products."""

    def __init__(self, states: Collection[str], defined: Iterable[str], prose: str) -> None:
        # Where the text speaks of eta(t) and not of noise, that is a function of time.
        self.may_be_white = (
            bool(re.search("(?i)noise|stochastic|random", prose)) or "$" not in prose
        )
        self.known = {*states, *(name for name in defined if not BROWNIAN.fullmatch(name))}

    def rank(self, node: Node) -> int:
        """How surely each term of a formula has a differential, from NONE to SURELY."""
        if node.op in ("d", "jump"):
            return SURELY
        if node.op == "d?":
            name = node.args[0].name
            if name in self.known:
                return NONE
            return LIKELY if name == "t" or BROWNIAN.fullmatch(name) else POSSIBLY
        if node.op in ("+", "-", "*"):
            return (max if node.op == "*" else min)(map(self.rank, node.args))
        return self.rank(node.args[0]) if node.op in ("/", "neg", "note", "over", CIRCLE) else NONE

    def settled(self, node: Node, wanted: bool) -> Node:
        """Turn each "d?" node into a differential or a product.

        If `wanted`, each term should have a differential. Otherwise none should.
        """
        if node.op == "d?":
            name = node.args[0].name
            if wanted and self.rank(node):
                return Node("d", node.args[:1])
            if self.rank(node) == LIKELY:
                raise ExpressionError(
                    f"d{name} stands where no differential can. Give each term just one, or write "
                    f"d \\cdot {name} for a product."
                )
            remark = f"d{name} is read as the parameter d times {name}"
            return noted(self.settled(node.args[1], False), remark)
        if node.op == "white" or not node.args:
            return node
        wants = [wanted and node.op in ("+", "-", "neg", "note", "over", CIRCLE)] * len(node.args)
        if wanted and node.op in ("*", "/"):
            wants[node.op == "*" and self.rank(node.args[1]) >= self.rank(node.args[0])] = True
        args = (self.settled(arg, want) for arg, want in zip(node.args, wants, strict=True))
        return Node(node.op, tuple(args), name=node.name)

    def of_derivative(self, node: Node) -> Node:
        """Turn each way of writing white noise on the right of dx/dt = ... into a "d" node."""
        if node.op == "white":
            return Node("d", node.args)
        if node.op == "/" and _is_dt(bare(node.args[1])) and self.rank(node.args[0]):
            return self.settled(node.args[0], True)
        name = node.args[0].name if node.op in ("d?", "timed") else ""
        if name and name not in self.known:
            if node.op == "timed" and WHITE.fullmatch(name) and self.may_be_white:
                return noted(Node("d", node.args), f"{name}(t) is read as white noise")
            if node.op == "d?" and BROWNIAN.fullmatch(name):
                return noted(Node("d", node.args[:1]), f"d{name} is read as d{name}/dt")
        if not node.args or node.op == "d?":
            return node
        return Node(node.op, tuple(map(self.of_derivative, node.args)), name=node.name)


def _is_dt(node: Node) -> bool:
    return node.op in ("d", "d?") and node.args[0].name == "t"


def _times(left: Node, right: Node) -> Node:
    """A product that is printed without needless brackets."""
    if right.op == "*":
        return Node("*", (_times(left, right.args[0]), right.args[1]))
    return Node("*", (left, right))


def in_differential_form(node: Node, noises: Collection[str]) -> Node:
    """Rewrite the right-hand side of dx/dt = ... as (drift)*dt + noise*dB."""
    terms = by_differential(node, set(noises))
    result = None
    for key in sorted(terms, key=bool):
        coefficient, op = terms[key], "+"
        if result and coefficient.op == "neg":
            coefficient, op = coefficient.args[0], "-"
        term = times(coefficient, symbol(key or "dt"))
        result = Node(op, (result, term)) if result else term
    assert result
    return result


POISSON = re.compile(r"[NJP](_\w+)?")
ALSO_BROWNIAN = re.compile(r"(b|w|z|Z|omega|beta|xi|eta|zeta|(var)?epsilon)(_\w+)?")


@dataclass
class Formula:
    node: Node
    remarks: list[str]
    arguments: Sequence[str] = ()


@dataclass
class WrittenJump:
    compensated: bool
    mark: str = ""
    domain: str | None = None


@dataclass
class WrittenSystem:
    states: list[str]
    remarks: list[str]
    prose: str  # around the equations
    equations: dict[str, Formula] = field(default_factory=dict)  # by the model file's keys
    definitions: dict[str, Formula] = field(default_factory=dict)
    # Each function that is called, with its number of arguments.
    unknown_functions: dict[str, int] = field(default_factory=dict)
    unread: dict[str, str] = field(default_factory=dict)  # definitions that the user must type
    of_time: dict[str, None] = field(default_factory=dict)
    switched: dict[str, str] = field(default_factory=dict)  # with the name of the chain
    noises: dict[str, str] = field(default_factory=dict)  # each increment's name in the paper
    jumps: dict[str, WrittenJump] = field(default_factory=dict)
    plain_names: set[str] = field(default_factory=set)  # names that are used without a bracket
    sure_functions: set[str] = field(default_factory=set)

    def finished(self, node: Node, remarks: list[str], angle: bool = False) -> Node:
        """Convert a tree from `grammar.py` to the nodes of a model file.

        What the tree shows about its names is recorded in the system, and its notes are added to
        `remarks`. `angle` says that the node is inside sin, cos or tan, where pi is the constant.
        """
        first = node.args[0].name if node.args else ""
        if node.op == "note":
            remarks.append(node.name)
            return self.finished(node.args[0], remarks, angle)
        if node.name == "pi":
            remarks += [] if angle else ["\\pi is read as a parameter, pi_, and not as 3.14159..."]
            return PI if angle else symbol("pi_")
        if node.op == "white":
            raise ExpressionError(
                "a noise's derivative belongs in an equation for dx/dt. Write dB."
            )
        if node.op in ("d", "jump"):
            return symbol(self.increment(node, remarks))
        if node.op == "over":
            inner = self.finished(node.args[0], remarks)
            for jump in (self.jumps[name] for name in names(inner) if name in self.jumps):
                if jump.domain not in (None, node.name):
                    raise ExpressionError("one measure has two domains. Give it a name for each.")
                jump.domain = node.name
            return inner
        if node.op == "timed":
            self.of_time[first] = None
            return node.args[0]
        if node.op == "switched":
            self.switched[first] = node.args[1].name
            if len(set(self.switched.values())) > 1:
                raise ExpressionError("there are two Markov chains. Join them into one.")
            return node.args[0]
        if not node.args:
            self.plain_names.add(node.name)
            return node
        angle = angle or node.op in ("sin", "cos", "tan")
        args = tuple(self.finished(u, remarks, angle) for u in node.args[node.op == "call" :])
        if node.op == "call":
            self.unknown_functions[first] = len(args)
            self.sure_functions |= {first} if len(args) > 1 else set()
            return Node("call", (node.args[0], *args))
        if node.op == CIRCLE:
            if not (driving := [name for name in names(*args) if name in self.noises]):
                raise ExpressionError(
                    "\\circ can be read only just before a Brownian increment. Remove it."
                )
            return substitute(args[0], {name: symbol(CIRCLE + name) for name in driving})
        return _times(*args) if node.op == "*" else Node(node.op, args)

    def increment(self, node: Node, remarks: list[str]) -> str:
        """The model file's name for a differential. A noise or a jump is recorded in the system."""
        name = node.args[0].name
        if name == "t":
            return "dt"
        if name in self.states:
            raise ExpressionError(f"d{name} on a right-hand side cannot be read. Write it out.")
        if node.op == "jump" or POISSON.fullmatch(name):
            differential = f"d{name}" if POISSON.fullmatch(name) else f"dN_{name}"
            compensated = name.endswith("tilde")
            remarks.append(
                f"{name} is read as a Poisson process, {'' if compensated else 'not '}compensated"
            )
            self.jumps.setdefault(
                differential, WrittenJump(compensated, node.args[-1].name * (node.op == "jump"))
            )
            return differential
        is_usual = BROWNIAN.fullmatch(name)
        is_hurst = name.endswith("_H") and not any("H" in state.upper() for state in self.states)
        if is_hurst:
            raise ExpressionError(
                f"{name} may be fractional noise, which is not simulated. If not, rename it."
            )
        if not (is_usual or ALSO_BROWNIAN.fullmatch(name)):
            raise ExpressionError(
                f"it is not clear what d{name} is. Write dt for time, dB for a Brownian motion, dN "
                f"for jumps, or d \\cdot {name} for a product."
            )
        differential = f"d{name}" if is_usual else f"dB_{name}"
        if differential != f"d{name}":
            remarks.append(f"the noise {name} is read as a Brownian motion, {differential}")
        self.noises[differential] = name
        return differential
