"""The formulas of a system, and what each name in them has turned out to be."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from ecoepi.latex.differentials import BROWNIAN
from ecoepi.model.expression import (
    PI,
    ExpressionError,
    Node,
    names,
    substitute,
    symbol,
)
from ecoepi.model.words import CIRCLE

POISSON = re.compile(r"[NJP](_\w+)?")


@dataclass
class Formula:
    node: Node
    remarks: list[str]
    arguments: Sequence[str] = ()


@dataclass
class Jump:
    compensated: bool
    mark: str = ""


@dataclass
class System:
    states: list[str]
    remarks: list[str]
    equations: dict[str, Formula] = field(default_factory=dict)  # by the model file's keys
    definitions: dict[str, Formula] = field(default_factory=dict)
    # Each function that is called, with its number of arguments.
    unknown_functions: dict[str, int] = field(default_factory=dict)
    of_time: dict[str, None] = field(default_factory=dict)
    switched: dict[str, None] = field(default_factory=dict)
    noises: dict[str, str] = field(default_factory=dict)  # each increment's name in the paper
    jumps: dict[str, Jump] = field(default_factory=dict)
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
            raise ExpressionError("a noise's derivative belongs in an equation for dx/dt.")
        if node.op in ("d", "jump"):
            return symbol(self.increment(node, remarks))
        if node.op in ("timed", "switched"):
            (self.of_time if node.op == "timed" else self.switched)[first] = None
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
            if not (own := [name for name in names(*args) if name in self.noises]):
                raise ExpressionError("\\circ can be read only just before a Brownian increment.")
            return substitute(args[0], {name: symbol(CIRCLE + name) for name in own})
        return Node(node.op, args)

    def increment(self, node: Node, remarks: list[str]) -> str:
        """The model file's name for a differential. A noise or a jump is recorded in the system."""
        name = node.args[0].name
        if name == "t":
            return "dt"
        if name in self.states:
            raise ExpressionError(f"d{name} on a right-hand side cannot be read. Write it out.")
        if node.op == "jump" or POISSON.fullmatch(name):
            own = f"d{name}" if POISSON.fullmatch(name) else f"dN_{name}"
            compensated = name.endswith("tilde")
            remarks.append(
                f"{name} is read as a Poisson process, {'' if compensated else 'not '}compensated"
            )
            self.jumps.setdefault(own, Jump(compensated, node.args[-1].name * (node.op == "jump")))
            return own
        own = f"d{name}" if BROWNIAN.fullmatch(name) else f"dB_{name}"
        if own != f"d{name}":
            remarks.append(f"the noise {name} is read as a Brownian motion, {own}")
        self.noises[own] = name
        return own
