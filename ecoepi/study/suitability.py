"""Which steps suit a study's model, and whether its points and analyses do."""

import math
import re
from collections.abc import Iterator

import numpy as np

from ecoepi import limits
from ecoepi.errors import InputError
from ecoepi.expressions.tree import ZERO, evaluate, names
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.faults import faults, fractions
from ecoepi.model.model import NEGATIVE_SPECIES
from ecoepi.model.processes import rates_between
from ecoepi.structure.forcing import switch_times, switches_of
from ecoepi.study.points import Sample, Table
from ecoepi.study.study import Study, round_down
from ecoepi.tolerances import NEARLY_EQUAL

USUAL_STEP = 0.01
FEWEST_STEPS, MOST_STEPS = 100, 2**15  # in a run at the longest step
AFFORDABLE_STEPS = 2**23  # in a run; a quarter of the usual step is always affordable
FIRST_STEPS = 64  # switches in time are counted only in this many first steps


def longest_step(t_end: float) -> float:
    """The usual step, doubled or halved until the run has a moderate number of steps."""
    steps = t_end / USUAL_STEP
    doublings = max(math.ceil(math.log2(steps / MOST_STEPS)), 0)
    return USUAL_STEP * 2.0 ** min(doublings, math.floor(math.log2(steps / FEWEST_STEPS)))


def most_halvings(dt: float, steps: int) -> int:
    halvings = math.log2(max(AFFORDABLE_STEPS / steps, dt / (USUAL_STEP / 4)))
    return max(math.floor(min(halvings, math.log2(limits.STEPS / steps)) + NEARLY_EQUAL), 0)


def event_rates(dynamics: Dynamics, points: np.ndarray) -> np.ndarray:
    """For each point, the highest constant rate of a jump, a pulse or a change of regime."""
    values, rates = dynamics.constants(points), [np.zeros(len(points))]
    if dynamics.chain:
        rates.append(rates_between(dynamics.chain, values).sum(axis=-1).max(axis=-1))
    for jump in (jump for case in dynamics.cases for jump in case.jumps):
        if not jump.gate and all(name[0] == "p" for name in names(jump.frequency)):
            rates.append(evaluate(jump.frequency, values))
    return np.max(np.broadcast_arrays(*rates), axis=0)


def switching_problem(dynamics: Dynamics, points: np.ndarray, dt: float, steps: int) -> str:
    """Why the equations switch in time too often for the step, or "" if they do not."""
    try:
        switch_times(dynamics, points, dt, min(steps, FIRST_STEPS))
    except InputError as error:
        return str(error)
    return ""


@np.errstate(divide="ignore")
def halvings_between(
    dynamics: Dynamics, points: np.ndarray, dt: float, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """The fewest and the most halvings of the longest step that each point allows."""
    lags, most = np.minimum(dynamics.lags(points) / dt, steps), most_halvings(dt, steps)
    past = np.floor(np.log2(limits.DELAY_STEPS / lags.max(axis=1, initial=0)))
    # The trial doubles the step. It should then still be no longer than a delay, if that is cheap.
    by_lags = np.ceil(np.log2(2 / lags))
    least = np.where(by_lags <= most / 2, by_lags, 0).max(axis=1, initial=0)
    least = np.fmax(
        least, np.ceil(np.log2(2 * dt * event_rates(dynamics, points) / limits.EVENTS_IN_A_STEP))
    )
    for i in range(len(points)) if switches_of(dynamics) else ():
        while least[i] < most and switching_problem(
            dynamics, points[[i]], 2 * dt / 2 ** least[i], steps
        ):
            least[i] += 1
    least = least.clip(0, most)
    return least.astype(int), past.clip(least, most).astype(int)


SLAB_POINTS = 100_000


Problem = tuple[str, str]  # the key of the study that it is about, if any, and what is wrong


def problems_of(study: Study) -> Iterator[Problem]:
    model, grid = study.model, study.grid
    yield from _in_the_requirements(study)
    yield from _in_the_analyses(study)
    yield from _in_the_series(study)
    yield from _in_the_mean_rates(study)
    yield from _in_the_names(study)
    yield from _in_the_draws(study)
    has_processes = model.dynamics.processes or switches_of(model.dynamics)
    if not (has_processes or model.starts or model.reactions or model.correlations):
        return
    for _, index in grid.slabs(SLAB_POINTS):
        coordinates = grid.coordinates(index)
        found = faults(model, values := grid.values(coordinates)) or fractions(model, values)
        for fault in found:
            first = np.broadcast_to(fault.where, len(index)).argmax()
            point = grid.describe(coordinates[first]) or "this study's values"
            yield "", f"at {point}, {model.name}: {'.'.join(map(str, fault.key))}: {fault.message}"
        yield from (with_the_step := [] if found else list(_with_the_step(study, grid[index])))
        if found or with_the_step:
            return


def _in_the_requirements(study: Study) -> Iterator[Problem]:
    model, grid = study.model, study.grid
    unchecked = dict(model.requires)
    sources: dict[type, str] = {Sample: "the sample's ranges", Table: "the table"}
    source = sources.get(type(study.design), "sweep")
    for _, index in grid.slabs(SLAB_POINTS) if unchecked else ():
        coordinates = grid.coordinates(index)
        known = model.with_thresholds(grid.values(coordinates))
        for text, links in list(unchecked.items()):
            holds = np.ones(len(index), bool)
            for link in links:
                holds &= evaluate(link, known)
            if not holds.all():
                point = grid.describe(coordinates[np.argmin(holds)]) or "this study's values"
                message = f'{model.name} requires "{text}", which fails at {point}.'
                yield "", f"{message} Change set or {source}."
                del unchecked[text]


def _in_the_names(study: Study) -> Iterator[Problem]:
    for name in (*study.grid.names, *study.labels) if study.events else ():
        if re.fullmatch(r"event(_time)?|probability|meets_target|time_(q\d\d|to_target)", name):
            yield (
                "events",
                f'"{name}" is the name of a result of events. Rename that axis or column.',
            )


@np.errstate(all="ignore")
def _in_the_draws(study: Study) -> Iterator[Problem]:
    """Every path's own values get the checks that a point's get."""
    model, grid, paths = study.model, study.grid, range(study.paths)
    if not (draws := study.draws):
        return
    drawn, dynamics = draws.of(paths), model.dynamics
    for name in grid.varied.difference(*(axis.sets for axis in grid.axes)) - study.values.keys():
        if name in model.starts and not drawn.keys().isdisjoint(names(model.starts[name])):
            yield "uncertain", f"the start of {name} is set by a scenario. Give it under set too."
    for _, index in grid.slabs(max(1, SLAB_POINTS // study.paths)):
        values = draws.values(points := grid[index], paths)
        known, wrong = model.with_thresholds(values), {}
        for name in drawn:
            wrong[f"{name} is not finite."] = ~np.isfinite(values[name])
        for name in model.species:
            wrong[f"{name} is below 0, and {NEGATIVE_SPECIES}"] = values[name] < 0
        for text, links in model.requires.items():
            holds = np.broadcast_arrays(*(evaluate(link, known) for link in links))
            wrong[f'{model.name} requires "{text}".'] = ~np.all(holds, axis=0)
        for fault in faults(model, values) or fractions(model, values):
            wrong[f"{'.'.join(map(str, fault.key))}: {fault.message}"] = fault.where
        rows = draws.rows(points, paths).reshape(-1, points.shape[1])
        at_draws, at_points = (_is_defined(dynamics, u) for u in (rows, points))
        wrong["the equations have no value at the start."] = ~at_draws & at_points.repeat(
            len(paths)
        )
        for message, where in wrong.items():
            if np.any(where):
                point, path = divmod(int(np.argmax(where)), len(paths))
                place = grid.describe_point(index[point])
                text = ", ".join(f"{name} = {drawn[name][path]:.6g}" for name in drawn)
                yield (
                    "uncertain",
                    f"path {path} draws {text}{f', and at {place}' * bool(place)}: {message}",
                )
                return
        if dynamics.processes and (problems := list(_with_the_step(study, rows))):
            yield from problems
            return


def _is_defined(dynamics: Dynamics, rows: np.ndarray) -> np.ndarray:
    values = dynamics.bind(rows[:, : dynamics.states].T, rows[:, dynamics.states :].T, 0.0)
    terms = (u for case in dynamics.cases for row in (case.drift, *case.diffusion) for u in row)
    return np.isfinite(sum((evaluate(term, values) for term in terms), np.zeros(len(rows))))


def _in_the_series(study: Study) -> Iterator[Problem]:
    for name, entry in study.model.finite_series.items():
        first, last = min(entry.t), max(entry.t)
        advice = f"If it repeats, write {name}: {{file: ..., period: ...}}."
        if first > 0:
            yield (
                "",
                f"the series {name} begins at t = {first:g}, and a run at 0. Add that. {advice}",
            )
        elif last < study.t_end * (1 - NEARLY_EQUAL):
            message = f"the series {name} ends at t = {last:g}, before t_end, {study.t_end:g}."
            yield "t_end", f"{message} Lower that. {advice}"


def _in_the_mean_rates(study: Study) -> Iterator[Problem]:
    """An exact reaction waits for its reactants. A rate in an equation cannot."""
    model = study.model
    for reaction in model.reactions if model.reaction_noise != "exact" else ():
        used = names(reaction.rate)
        values = dict(zip(used, np.random.default_rng(0).uniform(1, 2, len(used)), strict=True))
        changed = [state for state in model.states if reaction.change(state) != ZERO]
        for name in filter(reaction.may_lower, model.species if len(changed) > 1 else ()):
            is_delayed = any(other.startswith(name + "(") for other in used)
            if evaluate(reaction.rate, values | {name: 0.0}) > 0 and not is_delayed:
                yield (
                    "reaction_noise",
                    f"the rate of {reaction} is not 0 when {name} is, so without exact noise it "
                    f"would go on when there is no {name} left. Write one that falls to 0, as "
                    f"{name}/(1 + {name}) does.",
                )


def _in_the_analyses(study: Study) -> Iterator[Problem]:
    name, dynamics = study.model.name, study.model.without_noise
    if "thresholds" in study.analyses and not (
        study.model.thresholds and any(len(u.values) > 1 and not u.scenarios for u in study.axes)
    ):
        yield "analyses", "thresholds needs a model with thresholds, and a sweep. Remove it."
    if "equilibria" in study.analyses and dynamics.processes:
        what = " and ".join(dynamics.processes)
        yield "analyses", f"equilibria does not apply to {name}, which has {what}. Remove it."
    random = [word for word in dynamics.processes if word in ("jumps", "regimes")]
    random += ["pulses of random size"] * any(u.marks and not u.rate for u in dynamics.jumps)
    if "noise_free" in study.analyses and random:
        why = f"{name} has {' and '.join(random)}, so it is random even without its noise"
        yield "analyses", f"noise_free does not apply: {why}. Remove it."


def _with_the_step(study: Study, points: np.ndarray) -> Iterator[Problem]:
    """Without `dt`, events are judged at the shortest step that a point may get."""
    dynamics, dt = study.model.dynamics, study.dt
    longest = dynamics.lags(points).max(initial=0)
    if longest > limits.DELAY_STEPS * dt and not study.chooses_dt:
        yield (
            "dt",
            (
                f"a delay may be {limits.DELAY_STEPS:,} steps long, and one of {longest:g} is "
                f"{longest / dt:,.0f}. Raise dt to {longest / limits.DELAY_STEPS:g} or more."
            ),
        )
    dt /= 2 ** (most_halvings(dt, study.steps) * study.chooses_dt)
    if (fastest := event_rates(dynamics, points).max()) * dt > limits.EVENTS_IN_A_STEP:
        yield (
            "dt",
            (
                f"a step may hold {limits.EVENTS_IN_A_STEP} jumps, pulses or changes of regime, "
                f"and at a rate of {fastest:g} it would hold more. Use dt: "
                f"{round_down(limits.EVENTS_IN_A_STEP / fastest):g} or less."
            ),
        )
    if problem := switching_problem(dynamics, points, dt, round(study.t_end / dt)):
        yield "dt", problem
