"""Whether a study's points, step and analyses suit its model."""

from collections.abc import Iterator

import numpy as np

from ecoepi import limits
from ecoepi.expressions.tree import evaluate
from ecoepi.model.faults import faults
from ecoepi.structure.switch_times import switches_of
from ecoepi.study.points import Sample, Table
from ecoepi.study.step_range import event_rates, most_halvings, switching_problem
from ecoepi.study.study import Study, round_down

SLAB_POINTS = 100_000


Problem = tuple[str, str]  # the key of the study that it is about, if any, and what is wrong


def problems_of(study: Study) -> Iterator[Problem]:
    model, grid = study.model, study.grid
    yield from _in_the_requirements(study)
    yield from _in_the_analyses(study)
    if not (model.starts or model.dynamics.processes or switches_of(model.dynamics)):
        return
    for _, index in grid.slabs(SLAB_POINTS):
        coordinates = grid.coordinates(index)
        found = faults(model, grid.values(coordinates))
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


def _in_the_analyses(study: Study) -> Iterator[Problem]:
    name, dynamics = study.model.name, study.model.dynamics
    if "equilibria" in study.analyses and dynamics.processes:
        what = " and ".join(dynamics.processes)
        yield "analyses", f"equilibria does not apply to {name}, which has {what}. Remove it."
    random = [word for word in dynamics.processes if word in ("jumps", "regimes")]
    random += ["pulses of random size"] * any(jump.every and jump.marks for jump in dynamics.jumps)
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
