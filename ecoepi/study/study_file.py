"""Check all of a study file against its models, and build its studies."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ecoepi import limits
from ecoepi.errors import InputError, suggest
from ecoepi.expressions.notation import normalise
from ecoepi.io.python_values import document_of
from ecoepi.io.yaml_files import Document, Key, read_document
from ecoepi.model.dynamics import taylor_obstacle
from ecoepi.model.model import Model
from ecoepi.model.reader.formulas import mapping_at
from ecoepi.model.reader.load import (
    build_model,
    find_model,
    normalise_keys,
    read_model,
    with_reaction_noise,
)
from ecoepi.study.keys import (
    DESIGNS,
    Keys,
    audit_of,
    axes_of,
    check_varied,
    sample_of,
    with_scenarios,
)
from ecoepi.study.points import Axis, Sample, Table, snap
from ecoepi.study.questions import questions_of, thresholds_of, uncertain_of
from ecoepi.study.schema import ClusterEntry, StudyEntry, StudyFile, seconds
from ecoepi.study.study import DRAWN_POINTS, Risk, Study, step_count
from ecoepi.study.suitability import USUAL_STEP, longest_step, problems_of
from ecoepi.study.table import table_of


def model_of(keys: Keys, loaded: dict[str, Model | None]) -> Model | None:
    reference = keys.entry.model
    if reference is None:
        if keys.usable("model"):
            keys.reject("name a built-in model or a model file.", "model")
        return None
    if not isinstance(reference, str):
        return _written_out(keys)
    try:
        path = find_model(reference, keys.folder)
    except InputError as error:
        keys.reject(str(error), "model")
        return None
    if reference not in loaded:
        try:
            loaded[reference] = read_model(path)
        except InputError as error:
            loaded[reference] = None
            keys.document.problems.append((0, str(error)))
    return loaded[reference]


def _written_out(keys: Keys) -> Model | None:
    """Build a model that stands in the study file itself. Its mistakes name that file's lines."""
    try:
        return build_model(keys.document.part(keys.place("model")), "model", keys.folder)
    except InputError as error:
        keys.document.problems.append((0, str(error)))
        return None


def build_study(keys: Keys, model: Model | None, seed: int) -> Study | None:
    entry = keys.entry
    dt, burn_in = _timing(keys)
    axes = axes_of(keys)
    if model is None:
        return None
    if "reaction_noise" in keys.own.model_fields_set and not model.reactions:
        keys.reject(f"{model.name} has no reactions. Remove it.", "reaction_noise")
    model = with_reaction_noise(model, entry.reaction_noise)
    axes = with_scenarios(keys, model, axes)
    values = _values(keys, model, None if any(u.scenarios for u in axes) else entry.scenario)
    is_asked = "invasion" in entry.model_fields_set or not entry.events or entry.refine > 0
    invasion = entry.invasion and is_asked and _has_a_long_run(keys, model)
    check_varied(keys, model, axes, "sweep")
    design, audit, risk = _design(keys, model), audit_of(keys, model), _risk(keys, model)
    _check_sizes(keys, model, axes, design)
    if entry.scheme == "taylor15" and (reason := taylor_obstacle(model.dynamics, model.noises)):
        keys.reject(f"taylor15 cannot run {model.name}: {reason}. Use log_milstein.", "scheme")
    if not keys.usable("set", "scenario", *DESIGNS):
        return None
    invasion_paths = min(entry.paths, entry.invasion_paths or max(64, entry.paths // 4))
    default_analyses = [] if axes or design else ["paths"]
    is_small = not design and math.prod(len(axis.values) for axis in axes) <= DRAWN_POINTS
    default_analyses += ["density"] * (model.claims_a_law and is_small)
    study = Study(
        model=model,
        values=values,
        axes=axes,
        seed=seed if entry.seed is None else entry.seed,
        paths=entry.paths,
        t_end=entry.t_end,
        dt=dt,
        chooses_dt=entry.dt is None,
        burn_in=burn_in,
        scheme=entry.scheme,
        extinction_threshold=thresholds_of(keys, model),
        keep_paths=min(entry.keep_paths, entry.paths),
        time_points=entry.time_points,
        invasion_paths=invasion_paths if invasion else 0,
        settle=entry.settle if invasion else 0,
        invasion_grows=invasion and entry.invasion_paths is None,
        design=design,
        captions=entry.captions,
        refine=0 if design or not invasion else entry.refine,
        step_check=entry.step_check,
        analyses=sorted({*(default_analyses if entry.analyses is None else entry.analyses)}),
        audit=None if model.finite_series else audit,
        risk=risk,
        time_unit=entry.time_unit or "",
        **questions_of(keys, model),
    )
    study = replace(study, uncertain=uncertain_of(keys, model, values, study.grid.varied)).widened()
    for name, message in problems_of(study):
        keys.document.report(keys.place(name) if name else keys.key, message)
    return study


def _has_a_long_run(keys: Keys, model: Model) -> bool:
    """Nothing is known beyond the end of a series. Keys that are only inherited are left out."""
    for name in model.finite_series:
        for key in {"invasion", "refine", "audit"} & keys.own.model_fields_set:
            if getattr(keys.own, key):
                why = f"is about the long run, and the series {name} ends"
                keys.reject(f"{why}. Remove it, or give the series a period.", key)
    return not model.finite_series


def _timing(keys: Keys) -> tuple[float, float]:
    t_end, dt, burn_in = keys.entry.t_end, keys.entry.dt, keys.entry.burn_in
    dt = dt or longest_step(t_end)
    burn_in = t_end / 5 if burn_in is None else burn_in
    if keys.usable("t_end"):
        if burn_in >= t_end:
            keys.reject(f"{burn_in:g} is not before t_end, {t_end:g}. Lower it.", "burn_in")
        if dt > t_end and keys.usable("dt"):
            keys.reject(f"{dt:g} is longer than t_end, {t_end:g}. Lower it.", "dt")
    if t_end / (keys.entry.dt or USUAL_STEP) > limits.STEPS:
        keys.reject(
            f"makes more than {limits.STEPS:.0e} steps. Give a longer dt, or cut t_end.", "dt"
        )
        return dt, burn_in
    steps = step_count(t_end, dt)
    dt = snap(t_end / steps)
    return dt, snap(min(round(min(burn_in, t_end) / dt), steps - 1) * dt)


def _values(keys: Keys, model: Model, scenario: str | None) -> dict[str, float]:
    scenarios = model.file.scenarios
    if scenario is not None and scenario not in scenarios:
        message = f'{model.name} has no scenario "{scenario}".'
        keys.reject(message + suggest(scenario, scenarios), "scenario")
    for name, value in keys.entry.set.items():
        keys.check_value(model, name, value, "set", name)
    values = model.file.numbers | scenarios.get(scenario or "", {}) | keys.entry.set
    return {name: snap(value) for name, value in values.items()}


def _design(keys: Keys, model: Model) -> Sample | Table | None:
    given = [name for name in DESIGNS if getattr(keys.entry, name)]
    if len(given) > 1:
        keys.reject(f"a study has one set of points. Keep {' or '.join(given)}.", given[-1])
    design = sample_of(keys, model) or table_of(keys, model)
    if design and keys.own.refine:
        keys.reject("sharpens the boundaries on a grid, so it needs a sweep. Remove it.", "refine")
    return design


def _risk(keys: Keys, model: Model) -> Risk | None:
    if not (entry := keys.entry.risk):
        return None
    named = list(map(normalise, entry.species))
    for name in (name for name in named if name not in model.species):
        message = f'{model.name} has no species "{name}".{suggest(name, model.species)}'
        if name in model.states:
            message = f'"{name}" is a variable, which cannot die out. Name a species.'
        keys.reject(message, "risk", "species")
    return Risk([name for name in model.species if name in named], entry.precision, entry.smallest)


def _check_sizes(keys: Keys, model: Model, axes: list[Axis], design: Sample | Table | None) -> None:
    entry = keys.entry
    stored = min(entry.keep_paths, entry.paths) * entry.time_points * len(model.states)
    if stored > limits.TRAJECTORY_VALUES:
        keys.reject(
            f"a point may store {limits.TRAJECTORY_VALUES:,} trajectory values, and this "
            f"makes {stored:,}. Lower it, or time_points.",
            "keep_paths",
        )
    points = design.points if design else math.prod(len(axis.values) for axis in axes)
    if set(entry.analyses or ()) - {"thresholds"} and points > limits.ANALYSED_POINTS:
        keys.reject(
            f"are made for up to {limits.ANALYSED_POINTS} points. Ask in a smaller study.",
            "analyses",
        )
    if entry.refine and not entry.invasion:
        keys.reject("needs the community runs. Remove it, or set invasion: true.", "refine")


STUDY_NAME = re.compile(r"\w(?:[\w .+=-]{0,98}\w)?")
TAKEN_NAMES = re.compile(r"report\.html|(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


@dataclass(frozen=True)
class Project:
    results: Path
    studies: Mapping[str, Study]
    cluster: ClusterEntry


def _merge(data: dict[str, Any], overrides: Mapping[str, Any]) -> Iterator[tuple[str, ...]]:
    """Merge mappings at every depth, as Snakemake does. Yields the keys that were set."""
    for key, value in overrides.items():
        if isinstance(value, Mapping) and isinstance(data.get(key), dict):
            data[key] = dict(data[key])  # which an alias may share
            yield from ((key, *inner) for inner in _merge(data[key], value))
        else:
            data[key] = value
            yield (key,)


def load_project(path: Path, overrides: Mapping[str, Any] | None = None) -> Project:
    """`overrides` are merged into the file's keys."""
    document = read_document(path)
    if {"equations", "reactions"} & document.data.keys() and "studies" not in document.data:
        raise InputError(
            f"{path}: this is a model file. Name it in a study file, "
            f"as in studies: {{first: {{model: {path.name}}}}}."
        )
    document.overridden = list(_merge(document.data, overrides or {}))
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
        keys = Keys(document, ("studies", name), entry, file.defaults or StudyEntry(), path.parent)
        if study := build_study(keys, model_of(keys, models), file.seed):
            studies[name] = study
    cluster = file.cluster or ClusterEntry()
    if cluster.lifetime and seconds(cluster.lifetime) >= seconds(cluster.walltime):
        document.report(("cluster", "lifetime"), "must be shorter than walltime.")
    document.raise_problems()
    return Project(Path(file.results).expanduser(), studies, cluster)


def study_from_keys(model: Model, keys: Mapping[str, Any], caller: str = "simulate") -> Study:
    document = document_of(caller, keys)
    _normalise(document, document.data, ())
    study_keys = Keys(document, (), document.validate(StudyEntry), StudyEntry(), Path())
    study = build_study(study_keys, model, StudyFile().seed)
    document.raise_problems()
    assert study
    return study


def _normalise(document: Document, entry: Any, key: Key) -> None:
    named = ("set", "sweep", "table", "events", "uncertain", "extinction_threshold")
    for section in (*zip(named), ("sample", "ranges"), ("audit", "ranges")):
        normalise_keys(document, mapping_at(entry, section), (*key, *section))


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
    elif str(Path(file.results)).startswith("-"):
        document.report(("results",), "a command would take this name for an option. Drop the -.")
    elif Path(file.results).is_file():
        document.report(("results",), f"{file.results} is a file. Name a folder.")
