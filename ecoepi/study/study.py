"""A checked study, and its form as plain data in stores and manifests."""

import math
import textwrap
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ecoepi.expressions.tree import names
from ecoepi.io.slabs import SLAB_POINTS
from ecoepi.model.draws import Draws
from ecoepi.model.dynamics import Dynamics, anonymise
from ecoepi.model.model import Model
from ecoepi.model.processes import nodes_in
from ecoepi.model.reader.load import restore_model
from ecoepi.structure.order_at_zero import roughness
from ecoepi.study.events import Events, Target, events_of, target_of
from ecoepi.study.points import (
    Audit,
    Axis,
    Grid,
    Sample,
    Table,
    Uncertain,
    design_from,
)
from ecoepi.tolerances import ROUNDING

# The parts of a model that an ensemble and its summary depend on.
SIMULATED_MODEL = ("species", "variables", "parameters", "definitions", "equations", "thresholds")
# Further such parts, which are stored only if a model has them.
OPTIONAL = ("regimes", "jumps", "calculus", "reactions", "correlations", "series", "abiotic")
DRAWN_POINTS = 6  # the most whose analyses get figures
# The settings that no ensemble depends on.
AFTERWARDS = (
    "refine",
    "step_check",
    "analyses",
    "audit",
    "risk",
    "captions",
    "target",
    "time_unit",
)
# The settings that are stored only if a study has them.
IF_GIVEN = ("observe", "events", "target", "time_unit")


def step_count(t_end: float, dt: float) -> int:
    return max(1, math.ceil(t_end / dt * (1 - ROUNDING)))


def round_down(dt: float) -> float:
    """Round down to a step that is easy to type: 1, 2 or 5 times a power of ten."""
    power = math.floor(math.log10(dt))
    return float(f"{max(digit for digit in (1, 2, 5) if digit <= dt / 10**power + 1e-9)}e{power}")


@dataclass(frozen=True)
class Risk:
    species: Sequence[str]  # empty for all
    precision: float
    smallest: float


@dataclass(frozen=True)
class Study:
    model: Model
    # The parameters and initial values before the sweep changes them. An initial value that follows
    # a formula is left out.
    values: Mapping[str, float]
    axes: Sequence[Axis]  # of a sweep
    seed: int
    paths: int
    t_end: float
    dt: float  # divides t_end; with `chooses_dt` it is the longest step that a point may get
    burn_in: float  # a whole number of steps
    scheme: str
    extinction_threshold: float | Mapping[str, float]  # for all species, or for each
    keep_paths: int
    time_points: int
    invasion_paths: int  # 0 without community runs
    settle: int = 0  # the most rounds
    # Whether a reported rate gets all the `invasion_paths` only where it needs them.
    invasion_grows: bool = False
    chooses_dt: bool = False
    design: Sample | Table | None = None  # in place of a sweep
    refine: int = 0
    step_check: int = 0
    analyses: Sequence[str] = ()
    audit: Audit | None = None
    risk: Risk | None = None
    captions: bool = True
    observe: Sequence[str] = ()
    events: Mapping[str, Any] = field(default_factory=dict)  # as they were written
    target: str = ""
    uncertain: Uncertain | None = None
    time_unit: str = ""

    @cached_property
    def followed(self) -> Events:
        return events_of(self.model, self.observe, self.events)

    @cached_property
    def goal(self) -> Target | None:
        return target_of(self.target, list(self.events)) if self.target else None

    def widened(self) -> "Study":
        """The study whose points hold all that its events and its draws need."""
        switched = self.model.means.regime_names
        used = [k for k in names(*nodes_in(self.followed.watch)) if k not in ("t", *switched)]
        used += list(self.model.parameters) if self.uncertain else []
        return replace(self, model=self.model.with_columns(used))

    @cached_property
    def dynamics(self) -> Dynamics:
        """The model's, with what the study follows along the paths."""
        if not (self.followed.watch and (named := self.model.named)):
            return self.model.dynamics
        watched = replace(named, watch=self.followed.watch)
        return anonymise(watched, self.model.states, self.model.columns)[0]

    @cached_property
    def draws(self) -> Draws | None:
        if not self.uncertain:
            return None
        model, fixed = self.model, {*self.values, *self.grid.varied}
        starts = {name: node for name, node in model.starts.items() if name not in fixed}
        given = [name for name in model.defaults if name not in starts]
        drawn = self.uncertain.laws, self.uncertain.columns, self.seed
        return Draws(*drawn, model.columns, starts, model.means, given)

    @property
    def recorded(self) -> list[str]:
        """The states and the observed definitions, which have a row each in the results."""
        return [*self.model.states, *self.observe]

    @property
    def levels(self) -> np.ndarray:
        """Over (recorded,): the extinction thresholds, with 0 for what is no species."""
        given, species = self.extinction_threshold, self.model.file.species
        levels = given if isinstance(given, Mapping) else dict.fromkeys(species, given)
        return np.array([levels.get(name, 0.0) for name in self.recorded])

    @property
    def levels_in_words(self) -> str:
        if not isinstance(given := self.extinction_threshold, Mapping):
            return f"{given:g}"
        return ", ".join(f"{level:g} for {name}" for name, level in given.items())

    def when(self, time: float, digits: int = 6) -> str:
        number = f"{time:.{digits}g}"
        return f"{number} {self.time_unit}" if self.time_unit else f"t = {number}"

    @cached_property
    def grid(self) -> Grid:
        model, axes, along = self.model, self.axes, ""
        if self.design:
            axes, along = self.design.axes(), "point"
            while along in model.thresholds or along in (axis.name for axis in axes):
                along += "_"
        return Grid(axes, self.values, model.columns, model.means, model.starts, along)

    @cached_property
    def labels(self) -> dict[str, np.ndarray]:
        """The columns of a table that are only carried to the results."""
        labels = self.design.labels if isinstance(self.design, Table) else {}
        return {name: np.array(values) for name, values in labels.items()}

    def at(self, values: Mapping[str, float]) -> "Study":
        """A study of one point, with the same settings."""
        return replace(self, values=values, axes=[], design=None, audit=None)

    def without_points(self) -> "Study":
        axes = [replace(axis, values=()) for axis in self.axes]
        return replace(self, axes=axes, design=self.design and self.design.without_points())

    def among(self, index: np.ndarray) -> "Study":
        """The study at some of its points. It is as small as they are, and can go with a task."""
        part = self.without_points()
        labels = {name: values[index] for name, values in self.labels.items()}
        vars(part).update(grid=self.grid.among(index), labels=labels)  # the cached properties
        return part

    def in_scenario(self, name: str) -> "Study":
        """The study without its axis of scenarios."""
        (own,) = (axis.scenarios[name] for axis in self.axes if axis.scenarios)
        axes = [axis for axis in self.axes if not axis.scenarios]
        return replace(self, values={**self.values, **own}, axes=axes)

    @property
    def scenarios(self) -> list[str]:
        """Those of its axis of scenarios, if it has one."""
        return [
            str(name) for axis in self.axes if axis.scenarios for name in axis.shown(axis.values)
        ]

    def result_name(self, name: str) -> str:
        """The name of one of ecoepi's results, with _ added while a threshold or axis has it."""
        while name in self.model.thresholds or name in self.grid.names:
            name += "_"
        return name

    @property
    def method(self) -> list[str]:
        """How the paths are made, in a few words for a caption."""
        noise = {"exact": "exact reactions", "diffusion": "reactions as a diffusion"}
        reactions = [noise.get(self.model.reaction_noise, "mean rates")] * bool(
            self.model.reactions
        )
        steps = [self.scheme, f"dt {'≤' if self.chooses_dt else '='} {self.dt:g}"]
        drawn = [f"uncertain ({', '.join(self.uncertain.names)})"] if self.uncertain else []
        return drawn + reactions + steps * (not self.dynamics.only_reactions)

    @property
    def at_risk(self) -> list[str]:
        """The species whose risk is estimated."""
        return list(self.risk.species or self.model.species) if self.risk else []

    @property
    def steps(self) -> int:
        return round(self.t_end / self.dt)

    def at_step(self, dt: float) -> "Study":
        """The study that gives one of its points' steps as `dt`."""
        return replace(self, dt=dt, chooses_dt=False)

    @property
    def window(self) -> float:
        return self.t_end - self.burn_in

    def starts_below(self, index: np.ndarray) -> np.ndarray:
        """Over (point, state), whether a species starts above 0 but below the extinction threshold.

        A species that starts at exactly 0 is not watched until it has passed the threshold.
        """
        values = self.grid.values(self.grid.coordinates(index))
        below = np.zeros((len(index), len(self.recorded)), bool)
        for number, name in enumerate(self.model.species):
            below[:, number] = (values[name] > 0) & (values[name] < self.levels[number])
        return below

    def point_warnings(self) -> list[str]:
        return [*self._on_labels(), *self._on_starts(), *self._on_draws()]

    def _on_labels(self) -> list[str]:
        if not isinstance(self.design, Table) or not (unused := self.design.unused):
            return []
        named = textwrap.shorten(", ".join(unused), 200, placeholder=" ...")
        which = "them" if len(unused) == len(self.labels) else f"the first {len(self.labels)}"
        return [
            f"these columns of the table are no parameters or states, and set nothing: {named}. "
            f"The summary carries {which} along."
        ]

    def _on_draws(self) -> Iterator[str]:
        if not (self.uncertain and self.draws):
            return
        if self.uncertain.table and (unused := self.uncertain.table.unused):
            named = textwrap.shorten(", ".join(unused), 200, placeholder=" ...")
            yield f"these columns of the draws are no parameters, and set nothing: {named}."
        for name, values in self.draws.of(range(self.paths)).items():
            if self.uncertain.laws.get(name, "?")[0] == "normal" and 0 < (values < 0).mean() < 0.5:
                yield (
                    f"{(values < 0).sum():,} of the {self.paths:,} draws of {name} are below 0. If "
                    "that cannot be, use lognormal."
                )

    def _on_starts(self) -> list[str]:
        slabs = self.grid.slabs(10 * SLAB_POINTS)
        below = np.any([self.starts_below(index).any(axis=0) for _, index in slabs], axis=0)
        return [
            f"where {self.model.states[number]} starts below extinction_threshold "
            f"({self.levels[number]:g}), its extinction probability is withheld. Set the "
            "threshold to a level at which the species is as good as gone."
            for number in np.flatnonzero(below)
        ]

    def scheme_warnings(self) -> list[str]:
        slabs = self.grid.slabs(SLAB_POINTS) if self.scheme == "taylor15" else ()
        for _, index in slabs:
            if (rough := roughness(self.model.dynamics, self.grid[index]).any(axis=0)).any():
                name = self.model.states[rough.argmax()]
                return [
                    f"taylor15 does not apply where the noise of {name} can take it "
                    "to 0, so log_milstein is used there."
                ]
        return []

    def as_data(self) -> dict[str, Any]:
        model = self.model.file.model_dump(exclude={*OPTIONAL})
        model |= self.model.file.model_dump(include={*OPTIONAL}, exclude_defaults=True)
        settings = {key.name: getattr(self, key.name) for key in fields(self)[1:]}
        if design := settings.pop("design"):
            settings["design"] = design.as_data()
        for name in ("audit", "risk"):
            if entry := settings.pop(name):
                settings[name] = asdict(entry)
        if uncertain := settings.pop("uncertain"):
            settings["uncertain"] = uncertain.as_data()
        settings = {k: v for k, v in settings.items() if v or k not in IF_GIVEN}
        settings |= {"model_name": self.model.name, "axes": [u.as_data() for u in self.axes]}
        if self.model.reactions:
            settings["reaction_noise"] = self.model.reaction_noise
        return {"model": model, "settings": settings}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "Study":
        settings = dict(data["settings"])
        name, noise = settings.pop("model_name"), settings.pop("reaction_noise", "exact")
        model = restore_model(name, data["model"], noise)
        settings["axes"] = [Axis(**axis) for axis in settings["axes"]]
        if "design" in settings:
            settings["design"] = design_from(settings["design"])
        if "audit" in settings:
            settings["audit"] = Audit.from_data(settings["audit"])
        if "risk" in settings:
            settings["risk"] = Risk(**settings["risk"])
        if "uncertain" in settings:
            settings["uncertain"] = Uncertain.from_data(settings["uncertain"])
        return cls(model, **settings).widened()


def restricted(data: Mapping[str, Any], keys: Collection[str] = ()) -> dict[str, Any]:
    """Pick from a study's data what decides its ensemble, and those further keys."""
    in_model = (*SIMULATED_MODEL, *OPTIONAL, *keys)
    return {
        "model": {k: v for k, v in data["model"].items() if k in in_model},
        "settings": {k: v for k, v in data["settings"].items() if k not in AFTERWARDS or k in keys},
    }
