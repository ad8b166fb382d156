"""The equations alone, free of the user's names: all that decides a model's numbers."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ecoepi.expressions.derivatives import Known, differentiate
from ecoepi.expressions.functions import DISCONTINUOUS
from ecoepi.expressions.tree import (
    ZERO,
    Node,
    evaluate,
    names,
    prefix_form,
    substitute,
    symbol,
    times,
    walk,
)
from ecoepi.model.processes import Chain, Delay, Jump, mapped, nodes_in, outcomes, used_by
from ecoepi.model.watch import Watch
from ecoepi.tolerances import NEARLY_EQUAL, ROUNDING

# This many values stand in for a mark where the equations are analysed and not simulated.
OUTCOMES = 5


class Shock(NamedTuple):
    """The effect of a jump on one state for one value of its marks, and how often that happens."""

    jump: int
    frequency: Node
    effect: Node


@dataclass(frozen=True)
class Dynamics:
    """dx_i = drift[i] dt + sum_k diffusion[i][k] dB_k + the jumps' effects, in Ito's sense.

    The states are x0, x1, ..., species first, and the delayed values continue that series. The
    parameters are p0, p1, ..., the regimes' values s0, s1, ..., and the marks m0, m1, ... A *point*
    is a row of numbers: the initial values, then the parameters. The drift includes compensation.
    """

    species: int
    parameters: int
    drift: tuple[Node, ...]
    diffusion: tuple[tuple[Node, ...], ...]
    jumps: tuple[Jump, ...] = ()
    chain: Chain | None = None
    delays: tuple[Delay, ...] = ()
    reaction_noises: int = 0  # so many of the last noises stand for reactions
    watch: Watch = field(default_factory=Watch)

    @property
    def recorded(self) -> int:
        """How many values are recorded: the states, and then the observed expressions."""
        return self.states + len(self.watch.observed)

    @property
    def states(self) -> int:
        return len(self.drift)

    @property
    def noises(self) -> int:
        return len(self.diffusion[0])

    @property
    def regimes(self) -> int:
        return len(self.chain) if self.chain else 1

    @property
    def rates(self) -> list[Node]:
        return [jump.rate for jump in self.jumps if jump.rate]

    @property
    def reactions(self) -> list[Jump]:
        """The jumps that are exact reactions."""
        return [jump for jump in self.jumps if jump.gate]

    def is_constant(self, j: int) -> bool:
        """Whether nothing changes state j, unless it is an exact reaction."""
        effects = (jump.effects[j] for jump in self.jumps if not jump.gate)
        return {self.drift[j], *self.diffusion[j], *effects} == {ZERO}

    @cached_property
    def counts(self) -> list[int]:
        """The species that exact reactions change, and nothing else does."""
        changed = {j for jump in self.reactions for j, u in enumerate(jump.effects) if u != ZERO}
        return [j for j in range(self.species) if j in changed and self.is_constant(j)]

    @cached_property
    def only_reactions(self) -> bool:
        """Whether there are exact reactions whose rates change only when one of them happens."""
        is_still = not (self.forced or self.chain or self.delays or self.noises)
        is_still &= "t" not in names(*nodes_in(self.watch))
        is_pure = 0 < len(self.reactions) == len(self.jumps)
        return is_still and is_pure and all(map(self.is_constant, range(self.states)))

    @cached_property
    def recalled(self) -> tuple[Delay, ...]:
        """The delays, and then those of the regimes' values, which only the solver tells from the
        present values. The chain's value number i counts as the state after the last, plus i."""
        switched = enumerate(self.chain.switched if self.chain else (), self.states)
        return (*self.delays, *(Delay(u.symbol, j, u.lag) for j, u in switched if u.lag))

    @property
    def coefficients(self) -> list[Node]:
        jumps = [jump.frequency for jump in self.jumps if not jump.every]
        jumps += [effect for jump in self.jumps for effect in jump.effects]
        return [*self.drift, *(g for row in self.diffusion for g in row), *jumps]

    @cached_property
    def forced(self) -> bool:
        """Whether time appears in the equations."""
        return "t" in names(*self.coefficients)

    @property
    def processes(self) -> list[str]:
        """Which of "reactions", "jumps", "pulses", "regimes" and "delays" the model has."""
        kinds = {
            "reactions": self.reactions,
            "jumps": [jump for jump in self.jumps if jump.rate and not jump.gate],
            "pulses": [jump for jump in self.jumps if not jump.rate],
            "regimes": self.chain,
            "delays": self.recalled,
        }
        return [word for word, present in kinds.items() if present]

    @cached_property
    def cases(self) -> tuple["Dynamics", ...]:
        """The dynamics within each regime, in which nothing switches."""
        if not self.chain:
            return (self,)
        meanings = map(self.chain.meanings, range(self.regimes))
        alone = replace(self, chain=None)
        return tuple(mapped(alone, partial(substitute, meanings=meaning)) for meaning in meanings)

    @cached_property
    def shocks(self) -> list[list[Shock]]:
        """The shocks of each state. A few values from a Gauss rule stand in for each mark."""
        return [
            [
                Shock(k, times(jump.frequency, chance), substitute(jump.effects[j], drawn))
                for k, jump in enumerate(self.jumps)
                if jump.effects[j] != ZERO
                for chance, drawn in outcomes(used_by(jump.effects[j], jump.marks), OUTCOMES)
            ]
            for j in range(self.states)
        ]

    @cached_property
    def digest(self) -> str:
        rows = [[f, *g] for f, g in zip(self.drift, self.diffusion, strict=True)]
        text = repr((self.species, [list(map(prefix_form, row)) for row in rows]))
        if self.processes:
            processes = mapped((self.jumps, self.chain, self.delays), prefix_form)
            text += repr((self.parameters, processes))
        if self.reaction_noises:
            text += repr(self.reaction_noises)
        if self.watch:
            text += repr((self.parameters, mapped(self.watch, prefix_form)))
        return hashlib.sha256(text.encode()).hexdigest()

    def state_of(self, name: str) -> int:
        """The number of the state that a name such as x3 is a present or a delayed value of."""
        j = int(name[1:])
        return j if j < self.states else self.delays[j - self.states].state

    def bind(self, x: Any, parameters: Any, t: Any) -> dict[str, Any]:
        """Values by name for `evaluate`. `x[i]` is state i, and `parameters[i]` is parameter i.

        Delayed values are set to the present ones, unless `x` has them too.
        """
        states = {f"x{i}": value for i, value in enumerate(x)}
        if len(states) == self.states:
            states |= {delay.symbol.name: x[delay.state] for delay in self.delays}
        return states | {f"p{i}": value for i, value in enumerate(parameters)} | {"t": t}

    def constants(self, points: np.ndarray) -> dict[str, Any]:
        """The parameters by name, each over (point,), to `evaluate` formulas of them alone."""
        return self.bind((), np.ascontiguousarray(points[:, self.states :].T), 0.0)

    def lags(self, points: np.ndarray) -> np.ndarray:
        """The length of each `recalled` delay, over (point, delay)."""
        lags, values = np.empty((len(points), len(self.recalled))), self.constants(points)
        for l, delay in enumerate(self.recalled):
            lags[:, l] = evaluate(delay.lag, values)
        return lags


def anonymise(
    named: Dynamics, states: Sequence[str], written: Sequence[str]
) -> tuple[Dynamics, list[str]]:
    """The dynamics with numbered names in place of the user's, and the names of a point's columns.

    `written` has the names in the equations, in order. Parameters are numbered as they appear, so
    renaming them changes no result.
    """
    series = {
        "x": [*states, *(delay.symbol.name for delay in named.delays)],
        "s": list(named.chain.meanings(0)) if named.chain else [],
        "m": [mark.symbol.name for jump in named.jumps for mark in jump.marks],
    }
    taken = {"t", *(name for delayed in series.values() for name in delayed)}
    used = dict.fromkeys([*written, *names(*nodes_in(named))])
    series["p"] = [name for name in used if name not in taken]
    numbered = {
        name: symbol(f"{k}{i}") for k, delayed in series.items() for i, name in enumerate(delayed)
    }
    dynamics = mapped(named, partial(substitute, meanings=numbered))
    return replace(dynamics, parameters=len(series["p"])), [*states, *series["p"]]


@np.errstate(all="ignore")
def noise_interactions(dynamics: Dynamics, logarithmic: bool) -> np.ndarray:
    """L_k b_il over (sample, i, k, l) at random points: how noise k moves the coefficient of l.

    b is the noise of ln x if `logarithmic`, and of x if not.
    """
    n, samples = dynamics.states, 8
    random = np.random.default_rng(0).uniform(0.3, 0.9, (n + dynamics.parameters + 1, samples))
    values = dynamics.bind(random[:n], random[n:-1], random[-1])
    known: Known = {name: (value, {}) for name, value in values.items()}
    for name in (name for name in values if name[0] == "x"):
        row = dynamics.diffusion[dynamics.state_of(name)]
        known[name][1].update({k: evaluate(g, values) for k, g in enumerate(row) if g != ZERO})
    result = np.zeros((samples, n, dynamics.noises, dynamics.noises))
    for i, l in np.ndindex(n, dynamics.noises):
        x, of_x = known[f"x{i}"] if logarithmic and i < dynamics.species else (1.0, {})
        g, of_g = differentiate(dynamics.diffusion[i][l], known)
        for k in of_g.keys() | of_x.keys():
            first, second = of_g.get(k, 0.0) / x, g * of_x.get(k, 0.0) / x**2
            is_rounding = np.isclose(first, second, rtol=ROUNDING, atol=0)
            result[:, i, k, l] = np.where(is_rounding, 0.0, first - second)
    return result


def noise_commutes(dynamics: Dynamics) -> bool:
    """Whether Milstein's scheme has strong order 1 without Levy areas."""
    moved = np.concatenate([noise_interactions(case, logarithmic=False) for case in dynamics.cases])
    return bool(np.allclose(moved, moved.swapaxes(2, 3), rtol=NEARLY_EQUAL, atol=NEARLY_EQUAL))


def taylor_obstacle(dynamics: Dynamics, noises: Sequence[str]) -> str | None:
    """Why the order 1.5 scheme cannot integrate these equations, or None if it can."""
    if dynamics.processes:
        return f"it is not made for {' and '.join(dynamics.processes)}"
    for node in dynamics.coefficients:
        for part in walk(node):
            if part.op in DISCONTINUOUS and any(n[0] in "xt" for n in names(part)):
                return f"it needs derivatives, and {part.op} has none where it changes"
            if part.op in ("abs", "min", "max") and any(n[0] == "x" for n in names(part)):
                return f"it needs second derivatives, and {part.op} of a state has none"
    moved = np.abs(noise_interactions(dynamics, logarithmic=True)).max(axis=(0, 1), initial=0)
    for mover, other in np.argwhere(moved > NEARLY_EQUAL):
        if mover != other:
            return (
                f"{noises[mover]} moves the coefficient of {noises[other]}, "
                "so it would need iterated integrals of two different noises"
            )
    return None
