"""What the audit's runs share: each tries one theorem, and is cached by what that theorem means."""

import hashlib
from collections.abc import Generator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TypeVar

import numpy as np

from ecoepi.audit.box import Values
from ecoepi.audit.region import engine_rows
from ecoepi.model.expression import prefix_form
from ecoepi.model.model import Model, Theorem
from ecoepi.model.processes import mapped
from ecoepi.runs.batches import Need
from ecoepi.runs.runs import KERNEL_VERSION, VERDICT_VERSION, Run

Result = TypeVar("Result")
# A part of an audit yields what it needs and is sent the records, so that the needs of all the
# theorems can be met together.
Asking = Generator[list[Need], list[np.ndarray], Result]


@dataclass(frozen=True)
class TheoremRun(Run):
    """A run that tries one theorem.

    A row of its points is a point as the engine takes it, and then the value of each of `names`.
    """

    model: Model  # with one theorem
    names: Sequence[str]

    least_paths = 1

    @property
    def theorem(self) -> Theorem:
        return next(iter(self.model.theorems.values()))

    @cached_property
    def digest(self) -> str:
        model, s = self.model, self.stepper
        formulas = model.behind(*self.theorem.formulas, *model.starts.values())
        parts = *formulas, *self.theorem.claims, model.means.chain, model.means.marks
        used = [name for name, node in model.thresholds.items() if node in formulas]
        meaning = mapped(parts, prefix_form), used, [*model.starts], [*model.columns]
        own = [getattr(self, field.name) for field in fields(self)[3:]]
        numerics = s.dynamics.digest, s.scheme, s.dt, s.threshold, s.seed, self.steps
        text = repr((KERNEL_VERSION, VERDICT_VERSION, numerics, meaning, own))
        return f"{type(self).__name__.lower()}-{hashlib.sha256(text.encode()).hexdigest()[:32]}"


def rows_for(model: Model, values: Values) -> np.ndarray:
    """The rows of points for a TheoremRun whose `names` are `sorted(values)`."""
    return np.column_stack([engine_rows(model, values), *(values[k] for k in sorted(values))])
