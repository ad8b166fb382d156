"""Print a model's equations as they were understood, for the user to compare with the paper."""

from collections.abc import Iterator, Mapping

from ecoepi.model.expression import ZERO, Node
from ecoepi.model.model import Model
from ecoepi.model.printing import as_text
from ecoepi.model.words import CIRCLE


def _lines(left: str, terms: Mapping[str, Node]) -> Iterator[str]:
    """The lines of one equation, one for each differential."""
    start = f"{left} ="
    for key, node in ({k: u for k, u in terms.items() if u != ZERO} or {"dt": ZERO}).items():
        text = f"({as_text(node)})" if node.op in ("+", "-", "neg", "/") else as_text(node)
        yield f"{start} {text}{key if key.startswith(CIRCLE) else '*' + key}"
        start = " " * len(left) + " +"


def as_read(model: Model) -> Iterator[str]:
    for state, own in model.equations.items():
        yield from _lines(f"dln({state})" if own.in_logarithms else f"d{state}", own.terms)


def as_simulated(model: Model) -> Iterator[str]:
    """The equations in Ito's form, for the states themselves, with compensation in the drift."""
    dynamics = model.named
    assert dynamics
    for j, state in enumerate(model.states):
        nodes = [dynamics.drift[j], *dynamics.diffusion[j], *(u.effects[j] for u in dynamics.jumps)]
        keys = ["dt", *model.noises, *model.jumps]
        yield from _lines(f"d{state}", dict(zip(keys, nodes, strict=True)))


def is_converted(model: Model) -> bool:
    """Whether the simulated equations differ in form from those that the user wrote."""
    equations = model.equations.values()
    circles = any(key.startswith(CIRCLE) for own in equations for key in own.terms)
    compensated = any(entry.compensated for entry in model.file.jumps.values())
    return circles or compensated or any(own.in_logarithms for own in equations)
