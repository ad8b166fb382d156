"""Check all of a study file, and build its studies."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecoepi import limits
from ecoepi.errors import InputError, suggest
from ecoepi.files.document import Document, Key
from ecoepi.files.yaml_reader import read_document
from ecoepi.model.build import normalise_keys
from ecoepi.model.dynamics import taylor_obstacle
from ecoepi.model.expression import evaluate
from ecoepi.model.load import find_model, read_model
from ecoepi.model.model import Model
from ecoepi.model.reading import mapping_at
from ecoepi.model.result_names import RESULT_NAMES
from ecoepi.model.starts import NEGATIVE_SPECIES, OWN_CONSTANT, uses_own_constant
from ecoepi.model.typeset import normalise
from ecoepi.model.words import NAME
from ecoepi.study.grid import Axis, axis_length, axis_values, snap
from ecoepi.study.python_values import plain_values
from ecoepi.study.schema import AxisEntry, ClusterEntry, StudyEntry, StudyFile, seconds
from ecoepi.study.study import Study, step_count
from ecoepi.study.suitability import problems_of

STUDY_NAME = re.compile(r"\w(?:[\w .+=-]{0,98}\w)?")
TAKEN_NAMES = re.compile(r"report\.html|(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


@dataclass(frozen=True)
class Project:
    results: Path
    studies: Mapping[str, Study]
    cluster: ClusterEntry


def load_project(path: Path, overrides: Mapping[str, Any] | None = None) -> Project:
    """`overrides` replace top-level keys."""
    document = read_document(path)
    if "equations" in document.data and "studies" not in document.data:
        raise InputError(
            f"{path}: this is a model file. Name it in a study file, "
            f"as in studies: {{first: {{model: {path.name}}}}}."
        )
    document.data |= overrides or {}
    document.overridden = list(overrides or {})
    for key in document.data:
        if key in StudyEntry.model_fields and key not in StudyFile.model_fields:
            advice = "this is a key of a study. Put it in one, or under defaults in the study file."
            document.reject((key,), advice)
    entries = document.data.get("studies")
    entries = entries if isinstance(entries, dict) else {}
    for name, entry in entries.items():
        entries[name] = {} if entry is None else entry
        _normalise(document, entry, ("studies", name))
    _normalise(document, document.data.get("defaults"), ("defaults",))
    file = document.validate(StudyFile)
    if not entries:
        document.reject(("studies",), "there is no study. Add one: studies: {first: {model: ...}}.")
    _check_names(document, file)
    models: dict[str, Model | None] = {}
    studies = {}
    for name, entry in file.studies.items():
        builder = _Builder(document, ("studies", name), entry, file.defaults or StudyEntry())
        model = builder.model(path.parent, models)
        if study := builder.build(model, file.seed):
            studies[name] = study
    cluster = file.cluster or ClusterEntry()
    if cluster.lifetime and seconds(cluster.lifetime) >= seconds(cluster.walltime):
        document.report(("cluster", "lifetime"), "must be shorter than walltime.")
    document.raise_problems()
    return Project(Path(file.results).expanduser(), studies, cluster)


def study_from_keys(model: Model, keys: Mapping[str, Any]) -> Study:
    document = Document("simulate")
    document.data = plain_values(document, keys)
    _normalise(document, document.data, ())
    study = _Builder(document, (), document.validate(StudyEntry), StudyEntry()).build(
        model, StudyFile().seed
    )
    document.raise_problems()
    assert study
    return study


def _normalise(document: Document, entry: Any, key: Key) -> None:
    for section in ("set", "sweep") if isinstance(entry, dict) else ():
        normalise_keys(document, entry.get(section), (*key, section))


def _check_names(document: Document, file: StudyFile) -> None:
    folders = set()
    for name in file.studies:
        if not STUDY_NAME.fullmatch(name) or TAKEN_NAMES.fullmatch(name):
            document.report(
                ("studies", name),
                "a study's name becomes a folder in the results, and this one cannot. Use up to "
                "100 letters, digits, _ and -.",
            )
        elif name.casefold() in folders:
            document.report(("studies", name), "differs from another only in case. Rename it.")
        folders.add(name.casefold())
    if re.search(r"[{}\0\n]", file.results):
        document.report(("results",), "Snakemake cannot use a folder with braces in its name.")
    elif Path(file.results).is_file():
        document.report(("results",), f"{file.results} is a file. Name a folder.")


class _Builder:
    def __init__(self, document: Document, key: Key, own: StudyEntry, defaults: StudyEntry) -> None:
        self.document, self.key, self.own, self.defaults = document, key, own, defaults
        given = {name: getattr(own, name) for name in own.model_fields_set}
        self.entry = defaults.model_copy(update=given | {"set": defaults.set | own.set})

    def place(self, name: str, *rest: str) -> Key:
        """Where a value was written: in this study, or in the defaults."""
        inherited = name in self.defaults.model_fields_set - self.own.model_fields_set
        if name == "set":
            inherited = rest[0] not in self.own.set
        return (*(("defaults",) if inherited else self.key), name, *rest)

    def usable(self, *names: str) -> bool:
        places = [(*key, name) for key in (self.key, ("defaults",)) for name in names]
        return not any(map(self.document.is_rejected, places))

    def reject(self, message: str, name: str, *rest: str) -> None:
        self.document.reject(self.place(name, *rest), message)

    def model(self, folder: Path, loaded: dict[str, Model | None]) -> Model | None:
        reference = self.entry.model
        if reference is None:
            if self.usable("model"):
                self.reject("name a built-in model or a model file.", "model")
            return None
        try:
            path = find_model(reference, folder)
        except InputError as error:
            self.reject(str(error), "model")
            return None
        if reference not in loaded:
            try:
                loaded[reference] = read_model(path)
            except InputError as error:
                loaded[reference] = None
                self.document.problems.append((0, str(error)))
        return loaded[reference]

    def build(self, model: Model | None, seed: int) -> Study | None:
        entry = self.entry
        dt, burn_in = self.timing()
        axes = self.axes()
        if model is None:
            return None
        values = self.values(model)
        self.check_axes(model, axes)
        self.check_sizes(model, axes)
        if entry.scheme == "taylor15" and (reason := taylor_obstacle(model.dynamics, model.noises)):
            self.reject(f"taylor15 cannot run {model.name}: {reason}. Use log_milstein.", "scheme")
        if not self.usable("set", "sweep", "scenario"):
            return None
        invasion_paths = min(entry.paths, entry.invasion_paths or max(64, entry.paths // 4))
        default_analyses = [] if axes else ["paths"]
        study = Study(
            model=model,
            values=values,
            axes=axes,
            seed=seed if entry.seed is None else entry.seed,
            paths=entry.paths,
            t_end=entry.t_end,
            dt=dt,
            burn_in=burn_in,
            scheme=entry.scheme,
            extinction_threshold=entry.extinction_threshold,
            keep_paths=min(entry.keep_paths, entry.paths),
            time_points=entry.time_points,
            invasion_paths=invasion_paths if entry.invasion else 0,
            settle=entry.settle if entry.invasion else 0,
            refine=entry.refine,
            step_check=entry.step_check,
            analyses=sorted({*(default_analyses if entry.analyses is None else entry.analyses)}),
        )
        self.check_requirements(study)
        for name, message in problems_of(study):
            self.document.report(self.place(name) if name else self.key, message)
        return study

    def timing(self) -> tuple[float, float]:
        t_end, dt, burn_in = self.entry.t_end, self.entry.dt, self.entry.burn_in
        burn_in = t_end / 5 if burn_in is None else burn_in
        if self.usable("t_end"):
            if burn_in >= t_end:
                self.reject(f"{burn_in:g} is not before t_end, {t_end:g}. Lower it.", "burn_in")
            if dt > t_end and self.usable("dt"):
                self.reject(f"{dt:g} is longer than t_end, {t_end:g}. Lower it.", "dt")
        if t_end / dt > limits.STEPS:
            self.reject(f"makes more than {limits.STEPS:.0e} steps. Raise it, or cut t_end.", "dt")
            return dt, burn_in
        steps = step_count(t_end, dt)
        dt = snap(t_end / steps)
        return dt, snap(min(round(min(burn_in, t_end) / dt), steps - 1) * dt)

    def axes(self) -> list[Axis]:
        sweep = self.entry.sweep
        points = math.prod(max(1, axis_length(entry)) for entry in sweep.values())
        if points > limits.POINTS or len(sweep) > limits.AXES:
            self.reject(
                f"a grid may have {limits.AXES} axes and {limits.POINTS:,} points, and this has "
                f"{len(sweep)} and {points:,}. Make it coarser; refine sharpens the boundaries.",
                "sweep",
            )
            return []
        return [self.axis(name, entry) for name, entry in sweep.items()]

    def axis(self, name: str, entry: AxisEntry) -> Axis:
        values: list[float] = []
        try:
            values = axis_values(entry)
        except ValueError as error:
            self.reject(str(error), "sweep", name)
        return Axis(name, values, list(map(normalise, entry.sets)) or [name], entry.log)

    def written(self, section: str, name: str) -> object:
        """A setting, or an axis without the names that it sets."""
        value = mapping_at(self.document.data, self.place(section, name)[:-1]).get(name)
        return [v for k, v in value.items() if k != "sets"] if isinstance(value, dict) else value

    def check_value(self, model: Model, name: str, lowest: float, *key: str) -> None:
        if name not in model.defaults:
            message = f'{model.name} has no parameter or state "{name}".'
            self.document.report(self.place(*key), message + suggest(name, model.defaults))
            self.document.rejected.add(self.place(*key))
        elif uses_own_constant(self.written(*key), model.words.own):
            self.reject(OWN_CONSTANT, *key)
        elif name in model.species and lowest < 0:
            self.reject(NEGATIVE_SPECIES, *key)

    def values(self, model: Model) -> dict[str, float]:
        scenario, scenarios = self.entry.scenario, model.file.scenarios
        if scenario is not None and scenario not in scenarios:
            message = f'{model.name} has no scenario "{scenario}".'
            self.reject(message + suggest(scenario, scenarios), "scenario")
        for name, value in self.entry.set.items():
            self.check_value(model, name, value, "set", name)
        values = model.file.numbers | scenarios.get(scenario or "", {}) | self.entry.set
        return {name: snap(value) for name, value in values.items()}

    def check_axes(self, model: Model, axes: list[Axis]) -> None:
        swept: dict[str, str] = {}
        for axis in axes:
            key = "sweep", axis.name
            if axis.name in RESULT_NAMES or axis.name in model.thresholds:
                self.reject(
                    f'"{axis.name}" is the name of a result, so it cannot name an axis. Call the '
                    "axis something else, and list what it changes under sets.",
                    *key,
                )
            elif not NAME.fullmatch(axis.name):
                self.reject("an axis's name has only letters, digits and _.", *key)
            elif axis.name in model.defaults and axis.name not in axis.sets:
                self.reject(f"has the name of {axis.name} but does not set it. Rename it.", *key)
            for name in axis.sets:
                self.check_value(model, name, min(axis.values, default=0), *key)
                if swept.setdefault(name, axis.name) != axis.name:
                    self.reject(f"{name} is already set by the axis {swept[name]}.", *key)

    def check_sizes(self, model: Model, axes: list[Axis]) -> None:
        entry = self.entry
        stored = min(entry.keep_paths, entry.paths) * entry.time_points * len(model.states)
        if stored > limits.TRAJECTORY_VALUES:
            self.reject(
                f"a point may store {limits.TRAJECTORY_VALUES:,} trajectory values, and this "
                f"makes {stored:,}. Lower it, or time_points.",
                "keep_paths",
            )
        if entry.analyses and math.prod(len(a.values) for a in axes) > limits.ANALYSED_POINTS:
            self.reject(
                f"are made for up to {limits.ANALYSED_POINTS} points. Ask in a smaller study.",
                "analyses",
            )
        if entry.refine and not entry.invasion:
            self.reject("needs the invasion runs. Remove it, or set invasion: true.", "refine")

    def check_requirements(self, study: Study) -> None:
        unchecked, grid = dict(study.model.requires), study.grid
        for _, index in grid.slabs(100_000) if unchecked else ():
            coordinates = grid.coordinates(index)
            known = study.model.with_thresholds(grid.values(coordinates))
            for text, links in list(unchecked.items()):
                holds = np.ones(len(index), bool)
                for link in links:
                    holds &= evaluate(link, known)
                if not holds.all():
                    point = grid.describe(coordinates[np.argmin(holds)]) or "this study's values"
                    self.document.report(
                        self.key,
                        f'{study.model.name} requires "{text}", which fails at {point}. '
                        "Change set or sweep.",
                    )
                    del unchecked[text]
