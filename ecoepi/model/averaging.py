"""The dynamics with one more variable, which averages an expression along each path.

That variable y follows dy = rate*(expression - y)*dt, and affects nothing. Its long-run mean is the
expression's, whatever the rate is. So the engine adds up the expression at every step, and the
estimate gets all the allowances that a state's average has, as for transients and heavy tails.
"""

from dataclasses import replace

from ecoepi.model.dynamics import Dynamics, anonymise
from ecoepi.model.expression import ZERO, Node, names, symbol
from ecoepi.model.model import Model

# The spaces keep these names from clashing with any name in a model.
AVERAGE, RATE = "running average", "its rate"


def with_average(model: Model, expression: Node) -> tuple[Dynamics, list[str]]:
    """The dynamics with the average as their last state, and the names of a point's columns."""
    named = model.named
    assert named
    drift = Node("*", (symbol(RATE), Node("-", (expression, symbol(AVERAGE)))))
    extended = replace(
        named,
        drift=(*named.drift, drift),
        diffusion=(*named.diffusion, (ZERO,) * named.noises),
        jumps=tuple(replace(jump, effects=(*jump.effects, ZERO)) for jump in named.jumps),
    )
    return anonymise(extended, [*model.states, AVERAGE], [*model.columns, *names(drift)])
