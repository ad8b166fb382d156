"""How long a run will take on this machine: the stages' usual costs, corrected by measurements."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecoepi.execution.executor import Executor
from ecoepi.execution.requests import TASK_STEPS, stepper_of
from ecoepi.persistence.graph_run import GraphRun
from ecoepi.persistence.observation import GOLDEN
from ecoepi.pipeline.snapshot import Target
from ecoepi.risk.lifetime import USUAL_PRECISION
from ecoepi.risk.risk_run import RiskRun
from ecoepi.solver.integrate import integrate
from ecoepi.stores.ensemble import CachedEnsemble
from ecoepi.stores.risk import cached_risks
from ecoepi.study.study import Study
from ecoepi.theorems.tables import size_class, theorem_run

MOST_POINTS = 32
# The speed is measured on up to this many paths, over all points together. The steps that are timed
# should take at least this long.
TIMED_PATHS, TIMED_SECONDS = 512, 0.1
# The first timed run has this many steps, and one that takes this long is long enough.
FIRST_STEPS, LONGEST_SECONDS = 256, 1.0
BUDGET_SECONDS = 3.0  # the time that the forecast may spend on community runs
RISK_SECONDS = 4.0  # and on risks
CALL_SECONDS = 0.1  # the time that a request takes however few its points are; it is not scaled up
LOOP_SECONDS = 0.021  # what `python_slowness` measures on the machine that `costs.py` describes


def sample_of(study: Study, count: int) -> np.ndarray:
    """The numbers of up to `count` points, spread along every axis independently."""
    shares = (np.arange(count) + 0.5) / count
    if len(study.grid) <= count or len(shape := study.grid.shape) == 1:
        return np.unique((shares * len(study.grid)).astype(int))
    along = [shares, *((np.arange(count) + 0.5) * GOLDEN**k % 1 for k in range(1, len(shape)))]
    places = [(share * length).astype(int) for share, length in zip(along, shape, strict=True)]
    return np.unique(np.ravel_multi_index(places, shape))


def speed_of(study: Study) -> float:
    """Path-steps a second on one core.

    The first steps can be far dearer than the rest. So longer and longer runs are timed, and only
    what the last one added is extended to `t_end`.
    """
    stepper, points = stepper_of(study), study.grid[sample_of(study, MOST_POINTS)]
    paths = range(min(study.paths, TIMED_PATHS // len(points)))
    stepper.compile_for(points)

    def seconds(steps: int) -> float:
        started = time.perf_counter()
        integrate(stepper, points, paths, [steps])
        return time.perf_counter() - started

    steps = min(FIRST_STEPS, study.steps)
    taken = whole = seconds(steps)
    while steps < study.steps:
        shorter, before, steps = steps, taken, min(4 * steps, study.steps)
        taken = seconds(steps)
        added = max(taken - before, 0.0)
        whole = taken + added * (study.steps - steps) / (steps - shorter)
        enough = taken > LONGEST_SECONDS or (added > TIMED_SECONDS and 16 * steps > study.steps)
        if enough and added > taken / 4:
            break
    return len(points) * len(paths) * study.steps / whole


def judging_seconds(study: Study, speed: float) -> tuple[float, float]:
    """The seconds of one core for the invasion graphs, and for what the theorems add."""
    run, model = GraphRun.of(study), study.model
    each = run.cost / speed * bool(study.invasion_paths)
    # A few points that take all their rounds must not keep the user waiting.
    rounds = 1 + run.most_for_rounds(1) / run.cost
    if not each or each * rounds > 4 * BUDGET_SECONDS:
        return each * len(study.grid), 0.0
    index = sample_of(study, max(1, min(MOST_POINTS, int(BUDGET_SECONDS / each / 4))))
    run.stepper.compile_for(points := study.grid[index])
    known = model.with_thresholds(study.grid.values(study.grid.coordinates(index)))
    started = time.perf_counter()
    graphs = run.compute(points, range(1))[:, 0]
    judged = time.perf_counter()
    for name in model.theorems:
        theorem = theorem_run(study, name, size_class(study)).after(graphs)
        theorem.verdicts(theorem.rows(known, model.applies(name, known) & (index >= 0)))
    taken = judged - started, time.perf_counter() - judged
    fates, theorems = (
        max(seconds - CALL_SECONDS, 0) * len(study.grid) / len(index) for seconds in taken
    )
    return fates, theorems


def risk_seconds(study: Study, executor: Executor) -> float:
    """The seconds of one core for the risks that the cache lacks, from some that are timed."""
    indexes = [i for grouped in cached_risks(study, executor).values() for i in grouped.indexes]
    if not (lacking := sum(index.missing_records() for index in indexes)):
        return 0.0
    points, runs = study.grid[sample_of(study, MOST_POINTS)], []
    for name in study.at_risk:
        run = RiskRun.of(study, name)
        runs.append(replace(run, precision=max(run.precision, USUAL_PRECISION)))
    runs[0].stepper.compile_for(points)
    started, timed = time.perf_counter(), 0
    # In this order, the first few points are already spread over the grid.
    for number in np.argsort(np.arange(len(points)) * GOLDEN % 1):
        for run in runs:
            run.compute(points[[(number + len(points) // 2) % len(points)]], range(1))
        timed += len(runs)
        if (taken := time.perf_counter() - started) > RISK_SECONDS:
            break
    return lacking * taken / timed * indexes[0].request.run.cost / runs[0].cost


def python_slowness() -> float:
    """How many times as long as the reference machine this one takes for plain Python.

    That scales the time of everything but the simulating.
    """

    def loop() -> float:
        started = time.perf_counter()
        sorted({str(number): number for number in range(60_000)})
        return time.perf_counter() - started

    return sorted(loop() for _ in range(5))[2] / LOOP_SECONDS


def study_seconds(
    study: Study,
    due: Sequence[Target],
    cached: CachedEnsemble,
    executor: Executor,
    speed: float,
    cores: int,
) -> float:
    """The seconds that a study's `due` stages should take, at `speed` on each core."""
    working = {target.stage.name: target.cost.steps / speed for target in due}
    lacking = cached.missing_paths() / (len(study.grid) * study.paths)
    is_asked = ("simulate" in working and lacking) or "judge_theorems" in working
    fates, theorems = judging_seconds(study, speed) if is_asked else (0.0, 0.0)
    paths = (index for index in cached.indexes if not isinstance(index.request.run, GraphRun))
    steps = sum(index.missing_steps() for index in paths)
    measured = {"simulate": steps / speed + fates * lacking, "judge_theorems": theorems}
    if "estimate_risk" in working:
        measured["estimate_risk"] = risk_seconds(study, executor)
    times = (measured.get(stage, usual) for stage, usual in working.items())
    # Work that makes only a few tasks cannot use all the cores.
    waits = (max(seconds / cores, min(seconds, TASK_STEPS / speed)) for seconds in times)
    return sum(waits) + python_slowness() * sum(target.cost.other_seconds(cores) for target in due)
