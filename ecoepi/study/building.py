"""Check one study's keys against its model, and build it."""

import math

from ecoepi import limits
from ecoepi.errors import InputError, suggest
from ecoepi.model.build import build_model
from ecoepi.model.dynamics import taylor_obstacle
from ecoepi.model.load import find_model, read_model
from ecoepi.model.model import Model
from ecoepi.study.designs import Sample, Table
from ecoepi.study.grid import Axis, snap
from ecoepi.study.keys import DESIGNS, Keys
from ecoepi.study.point_table import table_of
from ecoepi.study.step_range import USUAL_STEP, longest_step
from ecoepi.study.study import Study, step_count
from ecoepi.study.suitability import problems_of
from ecoepi.study.varied import audit_of, axes_of, check_varied, sample_of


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
        return build_model(keys.document.part(keys.place("model")), "model")
    except InputError as error:
        keys.document.problems.append((0, str(error)))
        return None


def build_study(keys: Keys, model: Model | None, seed: int) -> Study | None:
    entry = keys.entry
    dt, burn_in = _timing(keys)
    axes = axes_of(keys)
    if model is None:
        return None
    values = _values(keys, model)
    check_varied(keys, model, axes, "sweep")
    design, audit = _design(keys, model), audit_of(keys, model)
    _check_sizes(keys, model, axes, design)
    if entry.scheme == "taylor15" and (reason := taylor_obstacle(model.dynamics, model.noises)):
        keys.reject(f"taylor15 cannot run {model.name}: {reason}. Use log_milstein.", "scheme")
    if not keys.usable("set", "scenario", *DESIGNS):
        return None
    invasion_paths = min(entry.paths, entry.invasion_paths or max(64, entry.paths // 4))
    default_analyses = [] if axes or design else ["paths"]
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
        extinction_threshold=entry.extinction_threshold,
        keep_paths=min(entry.keep_paths, entry.paths),
        time_points=entry.time_points,
        invasion_paths=invasion_paths if entry.invasion else 0,
        settle=entry.settle if entry.invasion else 0,
        invasion_grows=entry.invasion and entry.invasion_paths is None,
        design=design,
        captions=entry.captions,
        refine=0 if design else entry.refine,
        step_check=entry.step_check,
        analyses=sorted({*(default_analyses if entry.analyses is None else entry.analyses)}),
        audit=audit,
    )
    for name, message in problems_of(study):
        keys.document.report(keys.place(name) if name else keys.key, message)
    return study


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


def _values(keys: Keys, model: Model) -> dict[str, float]:
    scenario, scenarios = keys.entry.scenario, model.file.scenarios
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
    if entry.analyses and points > limits.ANALYSED_POINTS:
        keys.reject(
            f"are made for up to {limits.ANALYSED_POINTS} points. Ask in a smaller study.",
            "analyses",
        )
    if entry.refine and not entry.invasion:
        keys.reject("needs the invasion runs. Remove it, or set invasion: true.", "refine")
