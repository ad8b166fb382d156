"""A checked model, with its initial values, which may be formulas of parameters or of each
other."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ecoepi.expressions.definitions import Definitions
from ecoepi.expressions.notation import Words, normalise
from ecoepi.expressions.parse import names_in
from ecoepi.expressions.tree import Node, evaluate, names, terms_of
from ecoepi.model.correlations import Correlations
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.ito import Equation
from ecoepi.model.means import Known, Means
from ecoepi.model.reactions import Reaction, ReactionNoise
from ecoepi.model.schema import ModelFile, SeriesEntry
from ecoepi.tolerances import ROUNDING

NEGATIVE_SPECIES = "a species cannot start below 0. A real-valued state belongs under variables."
OWN_CONSTANT = (
    "this is not a number, as e is one of the model's own names. A formula of parameters belongs "
    "under definitions."
)


def in_order(formulas: Mapping[str, Node]) -> dict[str, Node]:
    """The formulas, each after those that it uses. Any that depend on a cycle are left out."""
    done: dict[str, Node] = {}
    for _ in formulas:
        for name, node in formulas.items():
            if all(used in done or used not in formulas for used in names(node)):
                done[name] = node
    return done


def with_starts(values: Mapping[str, Any], formulas: Mapping[str, Node]) -> dict[str, Any]:
    """The values, with each missing initial value worked out from its formula.

    `formulas` must be ordered as by `in_order`.
    """
    known = dict(values)
    for name, node in formulas.items():
        if name not in known:
            value = evaluate(node, known)
            size = sum(np.abs(evaluate(term, known)) for term in terms_of(node))
            # 1 - 0.7 - 0.3 is meant to be 0, and neither below it nor a little above.
            known[name] = np.where(np.abs(value) < ROUNDING * size, 0.0, value)
    return known


def uses_own_constant(text: object, declared: Collection[str]) -> bool:
    """Whether a value's text uses e, although the model has an e of its own.

    A plain value is worked out before the model's names are known, so it would get the constant e.
    """
    if "e" in declared and isinstance(text, list):
        return any(uses_own_constant(item, declared) for item in text)
    return isinstance(text, str) and "e" in declared and "e" in names_in(text)


FATE_CLAIMS = ("extinct", "persistent")
MEASURE_CLAIMS = ("growth_rate", "time_average")
STATIONARY, LAW = "stationary", "law"
LIMITS = ("limsup", "liminf")


def claim_words(words: Words) -> Words:
    """The words of a conclusion. A model's own `law` or `limsup` keeps its meaning."""
    free = (name for name in (STATIONARY, LAW, *LIMITS) if name not in words.own)
    return replace(words, functions=[*words.functions, *FATE_CLAIMS, *MEASURE_CLAIMS, *free])


@dataclass(frozen=True)
class Claim:
    """stationary, kind(subject), or kind(subject) `relation` `bound`.

    The `expression` of stationary(S, R) is all of that, and the one of law(S) == f is law(S, f).
    """

    kind: str
    subject: str = ""  # a state, or an expression as it was typed
    expression: Node | None = None  # the parsed subject, if that is an expression
    relation: str = ""
    bound: Node | None = None
    conclusion: int = 0  # its place in `then`, where a chain such as a < f < b makes two claims

    def stated(self, bound: float) -> str:
        """The claim in short, with the value of its bound."""
        subject = f"({self.subject})" * bool(self.subject)
        return self.kind + subject + f" {self.relation} {bound:.5g}" * bool(self.bound)

    def lasting(self, states: Sequence[str]) -> list[str]:
        """The states that are claimed to tend to a law."""
        if self.kind not in (STATIONARY, LAW):
            return []
        return self.subject.split(", ") if self.subject else list(states)


@dataclass(frozen=True)
class Theorem:
    stated: Mapping[str, Sequence[Node]]  # its conditions, by the text that the user wrote
    claims: Sequence[Claim]

    @property
    def conditions(self) -> list[Node]:
        return [link for links in self.stated.values() for link in links]

    @property
    def formulas(self) -> list[Node]:
        parts = (node for claim in self.claims for node in (claim.expression, claim.bound))
        return [*self.conditions, *filter(None, parts)]


@dataclass(frozen=True)
class Model:
    """What `load_model` returns. Only `name`, `species` and `parameters` are public."""

    name: str
    file: ModelFile = field(repr=False)
    dynamics: Dynamics = field(repr=False)
    without_noise: Dynamics = field(repr=False)  # the equations as typed, with their noise at 0
    columns: Sequence[str] = field(repr=False)  # the names of a point's columns
    noises: Sequence[str] = field(repr=False)
    requires: Mapping[str, Sequence[Node]] = field(repr=False)
    thresholds: Mapping[str, Node] = field(repr=False)
    theorems: Mapping[str, Theorem] = field(repr=False)
    definitions: Definitions = field(repr=False, compare=False)
    # Warnings about how the file was read.
    ambiguities: Sequence[str] = field(default=(), repr=False)
    named: Dynamics | None = field(default=None, repr=False)  # `dynamics` in the user's names
    jumps: Sequence[str] = field(default=(), repr=False)
    means: Means = field(default_factory=Means, repr=False)
    # The initial values that are formulas.
    starts: Mapping[str, Node] = field(default_factory=dict, repr=False)
    equations: Mapping[str, Equation] = field(default_factory=dict, repr=False)  # as written
    # The names and functions that thresholds, conditions and theorems may use.
    words: Words = field(default_factory=Words, repr=False)
    reactions: Sequence[Reaction] = field(default=(), repr=False)
    reaction_noise: ReactionNoise = field(default="exact", repr=False)  # as `dynamics` has them
    correlations: Correlations = field(default_factory=dict, repr=False)
    abiotic: Collection[str] = field(default=(), repr=False)

    @property
    def species(self) -> dict[str, float]:
        """The populations, with their initial values."""
        defaults = self.defaults
        return {name: defaults[name] for name in self.file.species}

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters, with their default values."""
        return dict(self.file.parameters)

    @property
    def states(self) -> list[str]:
        return [*self.file.species, *self.file.variables]

    @property
    def living(self) -> dict[str, int]:
        """The species that are not abiotic, with their numbers. Communities are named by these."""
        return {name: j for j, name in enumerate(self.file.species) if name not in self.abiotic}

    @property
    def claims_a_law(self) -> bool:
        return any(u.kind == LAW for theorem in self.theorems.values() for u in theorem.claims)

    @property
    def finite_series(self) -> dict[str, SeriesEntry]:
        """The series that do not repeat, beyond whose end there is no long run."""
        return {name: entry for name, entry in self.file.series.items() if not entry.period}

    @property
    def delayed(self) -> list[str]:
        """The delayed values, as in I(t - tau)."""
        return [delay.symbol.name for delay in self.named.delays] if self.named else []

    @cached_property
    def defaults(self) -> dict[str, float]:
        values = with_starts(self.file.numbers, self.starts)
        return {name: float(values[name]) for name in (*self.states, *self.file.parameters)}

    def with_columns(self, further: Iterable[str]) -> "Model":
        """The model whose points also hold some values that its equations do without."""
        columns = list(dict.fromkeys([*self.columns, *further]))
        if len(columns) == len(self.columns):
            return self
        count = len(columns) - len(self.states)
        noisy, quiet = (replace(u, parameters=count) for u in (self.dynamics, self.without_noise))
        return replace(self, columns=columns, dynamics=noisy, without_noise=quiet)

    def title_of(self, theorem: str) -> str:
        """A theorem's label, or else a title such as "Theorem 4.2" for theorem_4_2."""
        if (key := normalise(theorem)) in self.file.labels:
            return self.file.labels[key]
        match = re.fullmatch(
            r"([^\W\d_]{3,})[_ ]?((?:[A-Z]_?)?\d+(?:[_.]\d+)*[a-z]?)(?:_(\w+))?", theorem
        )
        if not match:
            return theorem
        part = f" ({match[3].replace('_', ' ')})" if match[3] else ""
        return f"{match[1].capitalize()} {match[2].replace('_', '.')}{part}"

    def behind(self, *nodes: Node) -> list[Node]:
        """The given expressions, and those of all the thresholds and means that they depend on."""
        found = [part for node in nodes for part in self.means.behind(node)]
        used = set(names(*found))
        for name, node in reversed(list(self.thresholds.items())):
            if name in used:
                found += (means := self.means.behind(node))
                used.update(names(*means))
        return found

    def with_thresholds(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The values, extended by initial values, thresholds and means that follow from them."""
        return Known(with_starts(values, self.starts), self.means, self.thresholds)

    def applies(self, theorem: str, values: Mapping[str, Any]) -> np.ndarray:
        """Where a theorem's conditions hold."""
        known = values if isinstance(values, Known) else self.with_thresholds(values)
        holds = np.ones(np.broadcast_shapes(*map(np.shape, values.values())), bool)
        for condition in self.theorems[theorem].conditions:
            holds &= evaluate(condition, known)
        return holds


DIMENSIONS = """path pilot species sample time quantile other_species moment_order end_time bin
    bin_edge"""
COLUMNS = """theorem verdict evidence axis low high measure value sampling_error change change_se
    dt_to_use equilibrium stability eigenvalues"""
VARIABLES = """status fate trajectory extinction_time extinct_at_end failed_paths subdivided_steps
    t_end_needed rare_set holding_share invasion_paths running_average quantile_band end_state
    log_edges bin_share zero_share lattice_step half_gap half_gap_se sound_paths noise_free"""
# Each of these stands alone and with suffixes, as in growth_rate_se.
MEASURES = """final time_average growth_rate drift_rate invasion_rate extinction_probability
    level_trend raw_moment log_mean log_covariance"""

RESULT_NAMES = {*f"{DIMENSIONS} {COLUMNS} {VARIABLES}".split()} | {
    measure + part + suffix
    for measure in MEASURES.split()
    for part in ("", "_trend", "_step")
    for suffix in ("", "_se", "_low", "_high", "_q05", "_q25", "_q50", "_q75", "_q95")
}
