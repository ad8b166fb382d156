"""How long a run will take on this machine: the stages' usual costs, corrected by measurements."""

import contextlib
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ecoepi.execution.executor import compute
from ecoepi.execution.requests import TASK_STEPS, Request, stepper_of
from ecoepi.persistence.effort import most_steps
from ecoepi.persistence.observation import GOLDEN
from ecoepi.persistence.refinement import community_runs_at, settled_findings
from ecoepi.pipeline.snapshot import Target
from ecoepi.solver.integrate import integrate
from ecoepi.stores.ensemble import CachedEnsemble
from ecoepi.study.study import Study
from ecoepi.theorems.confirmation import Verdicts

MOST_POINTS = 32
# The speed is measured on up to this many paths, over all points together. The steps that are timed
# should take at least this long.
TIMED_PATHS, TIMED_SECONDS = 512, 0.1
# The first timed run has this many steps, and one that takes this long is long enough.
FIRST_STEPS, LONGEST_SECONDS = 256, 1.0
BUDGET_SECONDS = 3.0  # the time that the forecast may spend on community runs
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


class _OutOfTimeError(Exception):
    pass


@dataclass
class _Meter:
    """Computes records until the time budget is used up, and adds up their time."""

    speed: float
    seconds: float = 0.0
    deadline: float = field(default_factory=lambda: time.perf_counter() + BUDGET_SECONDS)
    known: dict[tuple[str, bytes], np.ndarray] = field(default_factory=dict)

    def __call__(self, requests: Sequence[Request]) -> list[np.ndarray]:
        keys = [
            (request.run.digest, request.points[np.arange(len(request.points))].tobytes())
            for request in requests
        ]
        new = {
            key: request
            for key, request in zip(keys, requests, strict=True)
            if key not in self.known
        }
        expected = sum(request.cost for request in new.values()) / self.speed
        if new and time.perf_counter() + expected > self.deadline:
            self.seconds += 2 * expected  # and as much again for what would follow
            raise _OutOfTimeError
        for key, request in new.items():
            before = time.perf_counter()
            request.run.stepper.compile_for(request.points[np.arange(len(request.points))])
            self.deadline += (started := time.perf_counter()) - before
            (self.known[key],) = compute([request])
            taken = time.perf_counter() - started - CALL_SECONDS
            self.seconds += max(request.cost / self.speed, taken)
        return [self.known[key] for key in keys]


def refinement_seconds(study: Study, speed: float) -> tuple[float, float]:
    """The seconds of one core for the fates' runs and rounds, and for what theorems add."""
    each = most_steps(study, community_runs_at(study, sample_of(study, 1)))[0] / speed
    if not each or each > BUDGET_SECONDS:  # nothing to time, or too slow to time
        return each * len(study.grid), 0.0
    index = sample_of(study, max(1, min(MOST_POINTS, int(BUDGET_SECONDS / each / 2))))
    meter, fates = _Meter(speed), None
    with contextlib.suppress(_OutOfTimeError):
        settled_findings(study, study.grid[index], meter)
        fates, spread = meter.seconds, np.zeros((len(index), len(study.model.states)))
        outline = {"failed_paths": spread[:, 0], "final_q05": spread, "final_q95": spread + 1}
        if study.model.theorems:
            Verdicts(study, outline, index, meter)
    fates, scale = meter.seconds if fates is None else fates, len(study.grid) / len(index)
    return fates * scale, (meter.seconds - fates) * scale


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
    study: Study, due: Sequence[Target], cached: CachedEnsemble, speed: float, cores: int
) -> float:
    """The seconds that a study's `due` stages should take, at `speed` on each core."""
    working = {target.stage.name: target.cost.steps / speed for target in due}
    lacking = cached.missing_paths() / (len(study.grid) * study.paths)
    is_asked = ("simulate" in working and lacking) or "judge_theorems" in working
    fates, theorems = refinement_seconds(study, speed) if is_asked else (0.0, 0.0)
    steps = sum(index.missing_steps() for index in cached.indexes)
    measured = {"simulate": steps / speed + fates * lacking, "judge_theorems": theorems}
    times = (measured.get(stage, usual) for stage, usual in working.items())
    # Work that makes only a few tasks cannot use all the cores.
    waits = (max(seconds / cores, min(seconds, TASK_STEPS / speed)) for seconds in times)
    return sum(waits) + python_slowness() * sum(target.cost.other_seconds(cores) for target in due)
