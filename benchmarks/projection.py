"""How busy a million points would keep 1,000 cores, from measurements on this machine.

A *model run* has a hundredth of the points, and cuts them into tasks for a hundredth of the cores.
Its tasks are thus as long as those of the real run, which has each of them a hundred times.
"""

import heapq
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.stand_ins import WORKERS, SchedulerCost, scheduler_cost
from ecoepi.execution.cache import cache_folder
from ecoepi.execution.executor import Executor
from ecoepi.execution.pools import Task, forked_pool
from ecoepi.pipeline.publishing import make
from ecoepi.pipeline.snapshot import Snapshot
from ecoepi.study.study_file import load_project

POINTS, CORES, COLUMNS = 10**6, 1000, 1000
MODEL_ROWS = 10
SHORT_ROWS = (6, 60)  # of the two runs that tell how the leading process's own work grows
SHORT = {"t_end": 1, "settle": 0, "invasion_paths": 8}


@dataclass
class Phase:
    """Tasks that the leading process waits for together."""

    stage: str
    seconds: list[float]  # of each task, in the order in which they were handed out
    has_answers: bool
    making: float  # the leading process's seconds, for making the tasks


def _timed(function: Callable[..., Any], *args: Any) -> tuple[float, Any]:
    started = time.perf_counter()
    result = function(*args)
    return time.perf_counter() - started, result


@dataclass
class Traced(Executor):
    """It acts as it would on Slurm, but hands its tasks to two processes here, and times them."""

    stage: str = ""
    phases: list[Phase] = field(default_factory=list)
    waited: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self.forks, self.pool = self.enter_context(forked_pool(2)), self._traced

    @property
    def width(self) -> int:
        return self.cores

    def _traced(self, tasks: Iterable[Task]) -> Iterator[tuple[Any, Any]]:
        making, listed = _timed(list, tasks)
        timed = (Task(_timed, (task.function, *task.args), n) for n, task in enumerate(listed))
        waited, done = _timed(dict, self.forks(timed))
        self.waited += making + waited
        seconds, results = ([done[n][k] for n in range(len(listed))] for k in range(2))
        self.phases.append(Phase(self.stage, seconds, any(u is not None for u in results), making))
        yield from zip((task.tag for task in listed), results, strict=True)


def trace(rows: int, **keys: Any) -> tuple[list[Phase], Counter[str]]:
    """The phases of a run over the default map's ranges, and each stage's time outside them."""
    sweep = {
        "m": (0.02 + 0.24 * (np.arange(rows) + 0.5) / rows).tolist(),
        "noise": {"from": 0, "to": 0.36, "num": COLUMNS, "sets": ["sigma1", "sigma2", "sigma3"]},
    }
    studies, serial = {"s": {"model": "fear_cooperation", "sweep": sweep, **keys}}, Counter[str]()
    with tempfile.TemporaryDirectory() as name:
        (file := Path(name, "study.yaml")).write_text(
            json.dumps({"results": name, "studies": studies})
        )
        targets = Snapshot.take(load_project(file), file).targets("s")
        targets = [target for target in targets if not (target.stage.draws or target.stage.waits)]
        for target in targets:
            target.stage.load()
        cores = rows * COLUMNS * CORES // POINTS
        with Traced(cache_folder(Path(name)), cores=cores, slurm=True) as executor:
            for target in targets:
                executor.stage, executor.waited = target.stage.name, 0.0
                target.folder.mkdir(exist_ok=True)
                seconds, _ = _timed(make, target, executor, lambda: None)
                serial[target.stage.name] = seconds - executor.waited
    return executor.phases, serial


def phase_seconds(phase: Phase, copies: int, cost: SchedulerCost) -> float:
    """The leading process hands out one task after another, each to the first core that is free."""
    each = cost.answered if phase.has_answers else cost.task
    each = (each + phase.making / max(1, len(phase.seconds))) / (1 - cost.idle)
    free, handed = [0.0] * CORES, 0.0
    for seconds in np.repeat(phase.seconds, copies).tolist():
        handed += each
        heapq.heapreplace(free, max(free[0], handed) + seconds)
    return max(free)


def import_seconds() -> float:
    """What a new worker spends on the libraries that its tasks need."""
    code = "import distributed, time; t = time.time(); import ecoepi.theorems.tally, zarr"
    return float(subprocess.check_output([sys.executable, "-c", f"{code}; print(time.time() - t)"]))


def main() -> None:
    cost = scheduler_cost()
    print(
        f"With {WORKERS} workers, the scheduler's process takes {cost.idle:.0%} of a core when "
        f"idle, {1e3 * cost.task:.2f} ms a task, and {1e3 * cost.answered:.2f} ms with a result.",
        flush=True,
    )
    trace(SHORT_ROWS[0], **SHORT)  # which compiles, and imports
    small, large = (trace(rows, **SHORT)[1] for rows in SHORT_ROWS)
    growth = (POINTS / COLUMNS - SHORT_ROWS[0]) / (SHORT_ROWS[1] - SHORT_ROWS[0])
    phases, copies = trace(MODEL_ROWS)[0], POINTS // (MODEL_ROWS * COLUMNS)
    wall, busy = import_seconds(), 0.0
    print(f"{'':20}{'tasks':>8}{'alone, s':>10}{'in all, s':>11}{'busy, s':>9}")
    print(f"{'importing':20}{'':18}{wall:11.1f}")
    for stage in small:
        alone = small[stage] + growth * max(large[stage] - small[stage], 0)
        ours = [phase for phase in phases if phase.stage == stage]
        seconds = alone + sum(phase_seconds(phase, copies, cost) for phase in ours)
        tasks = [task for phase in ours for task in phase.seconds]
        working = sum(tasks) * copies / CORES
        wall, busy = wall + seconds, busy + working
        print(f"{stage:20}{len(tasks) * copies:8,}{alone:10.1f}{seconds:11.1f}{working:9.1f}")
    print(f"{CORES:,} cores would be held for {wall:.0f} s, and be {busy / wall:.0%} busy.")
