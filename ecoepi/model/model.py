"""A checked model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ecoepi.model.dynamics import Dynamics
from ecoepi.model.expression import Node, evaluate
from ecoepi.model.means import Known, Means
from ecoepi.model.schema import ModelFile

FATE_CLAIMS = ("extinct", "persistent")
MEASURE_CLAIMS = ("growth_rate", "time_average")


@dataclass(frozen=True)
class Claim:
    """extinct(state), persistent(state), or kind(state) `relation` `bound`."""

    kind: str
    state: str
    relation: str = ""
    bound: Node | None = None


@dataclass(frozen=True)
class Theorem:
    conditions: Sequence[Node]
    claims: Sequence[Claim]


@dataclass(frozen=True)
class Model:
    """What `load_model` returns. Only `name`, `species` and `parameters` are public."""

    name: str
    file: ModelFile = field(repr=False)
    dynamics: Dynamics = field(repr=False)
    columns: Sequence[str] = field(repr=False)  # of a point
    noises: Sequence[str] = field(repr=False)
    requires: Mapping[str, Sequence[Node]] = field(repr=False)
    thresholds: Mapping[str, Node] = field(repr=False)
    theorems: Mapping[str, Theorem] = field(repr=False)
    doubts: Sequence[str] = field(default=(), repr=False)  # about how its file was read
    named: Dynamics | None = field(default=None, repr=False)  # in the user's names
    jumps: Sequence[str] = field(default=(), repr=False)
    means: Means = field(default_factory=Means, repr=False)

    @property
    def species(self) -> dict[str, float]:
        """The populations, with their initial values."""
        return dict(self.file.species)

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters, with their default values."""
        return dict(self.file.parameters)

    @property
    def states(self) -> list[str]:
        return [*self.file.species, *self.file.variables]

    @property
    def delayed(self) -> list[str]:
        """The delayed values, as in I(t - tau)."""
        return [delay.symbol.name for delay in self.named.delays] if self.named else []

    @property
    def defaults(self) -> dict[str, float]:
        return self.file.defaults

    def with_thresholds(self, values: Mapping[str, Any]) -> dict[str, Any]:
        known = Known(values, self.means)
        for name, node in self.thresholds.items():
            known[name] = evaluate(node, known)
        return known

    def applies(self, theorem: str, values: Mapping[str, Any]) -> np.ndarray:
        """Where a theorem's conditions hold."""
        known = self.with_thresholds(values)
        holds = np.ones(np.broadcast_shapes(*map(np.shape, values.values())), bool)
        for condition in self.theorems[theorem].conditions:
            holds &= evaluate(condition, known)
        return holds
