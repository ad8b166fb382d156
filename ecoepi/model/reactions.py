"""Turn reactions into a model's own terms: jumps, a diffusion, or their mean rates.

A reaction with the rate a changes the states by a vector v. As a jump it is Gillespie's exact
process. The chemical Langevin equation has v*a*dt + v*sqrt(a)*dB in its place (Gillespie, J. Chem.
Phys. 113, 2000), and the mean rates are the first of those terms alone.

A *count* is a species that only exact reactions change, and so is always a whole number.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from ecoepi.expressions.tree import ONE, ZERO, Node, added, as_text, names, number, symbol, times
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.processes import Jump

ReactionNoise = Literal["exact", "diffusion", "none"]
Side = Mapping[str, Node]  # how many of each state


@dataclass(frozen=True)
class Reaction:
    reactants: Side
    products: Side
    rate: Node

    def change(self, state: str) -> Node:
        made, used = self.products.get(state, ZERO), self.reactants.get(state, ZERO)
        return number(made.number - used.number) if made.op == used.op == "number" else made - used

    def may_lower(self, state: str) -> bool:
        change = self.change(state)
        return change.number < 0 if change.op == "number" else state in self.reactants

    def __str__(self) -> str:
        def side(amounts: Side) -> str:
            terms = (as_text(times(amount, symbol(name))) for name, amount in amounts.items())
            return " + ".join(terms) or "0"

        return f"{side(self.reactants)} -> {side(self.products)}"


def with_reactions(
    dynamics: Dynamics, states: Sequence[str], reactions: Sequence[Reaction], noise: ReactionNoise
) -> Dynamics:
    """Add the reactions' terms to dynamics that are in the user's names."""
    if noise == "exact":
        jumps = (_as_jump(reaction, dynamics, states) for reaction in reactions)
        return replace(dynamics, jumps=(*dynamics.jumps, *jumps))
    drift = tuple(
        f + added([u.change(state) * u.rate for u in reactions if u.change(state) != ZERO])
        for state, f in zip(states, dynamics.drift, strict=True)
    )
    columns = _noises(reactions, states, dynamics.species) if noise == "diffusion" else []
    rows = tuple((*row, *(g[j] for g in columns)) for j, row in enumerate(dynamics.diffusion))
    return replace(dynamics, drift=drift, diffusion=rows, reaction_noises=len(columns))


def _as_jump(reaction: Reaction, others: Dynamics, states: Sequence[str]) -> Jump:
    """A reaction waits while it would take a count below 0. Of a species that other terms make
    fractional it takes what is left, and waits only once that is nothing."""
    effects, gate = [], ONE
    for j, state in enumerate(states):
        change, x = reaction.change(state), symbol(state)
        if j < others.species and reaction.may_lower(state):
            if others.is_constant(j):
                gate *= Node("step", (x + change + 0.5,))
            else:
                gate, change = gate * Node("sign", (x,)), Node("max", (change, -x))
        effects.append(change)
    return Jump(
        frequency=reaction.rate,
        rate=reaction.rate,
        effects=tuple(effects),
        log_means=(None,) * others.species,
        gate=gate,
    )


def _noises(reactions: Sequence[Reaction], states: Sequence[str], species: int) -> list[list[Node]]:
    """Over (noise, state): the coefficients. Reactions with the same change or opposite ones share
    a noise, which has the same law and is quicker."""
    variances: dict[tuple[Node, ...], list[Node]] = {}
    for reaction in reactions:
        change = tuple(map(reaction.change, states))
        change = opposite if (opposite := tuple(-u for u in change)) in variances else change
        variances.setdefault(change, []).append(_at_least_0(reaction.rate, states[species:]))
    return [
        [amount * Node("sqrt", (added(rates),)) for amount in change]
        for change, rates in variances.items()
    ]


def _at_least_0(rate: Node, variables: Sequence[str]) -> Node:
    """A rate such as X*(X - 1) is negative between whole numbers, where a diffusion goes too."""

    def keeps_its_sign(node: Node) -> bool:
        if not node.args or node.op == "exp":
            return node.name.partition("(")[0] not in variables
        return not names(node) or (
            node.op in ("+", "*", "/", "^", "sqrt") and all(map(keeps_its_sign, node.args))
        )

    if keeps_its_sign(rate):
        return rate
    # Factors stay outside the max where they can, so that it does not hide how the noise vanishes.
    if rate.op in ("*", "/") and keeps_its_sign(rate.args[1]):
        return Node(rate.op, (_at_least_0(rate.args[0], variables), rate.args[1]))
    if rate.op == "*" and keeps_its_sign(rate.args[0]):
        return Node("*", (rate.args[0], _at_least_0(rate.args[1], variables)))
    return Node("max", (rate, ZERO))
