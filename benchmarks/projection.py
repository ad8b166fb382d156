"""How busy a million points would keep 1,000 cores, from measurements on this machine.

A *model run* has a small share of the points, and cuts them into tasks for that share of the cores.
Its tasks are thus as long as those of the real run, which has many copies of each. Those are then
played on a real scheduler, whose stand-in workers sleep for as long as each task took.
"""

import json
import pickle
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

from benchmarks.stand_ins import stand_in, stand_in_pool
from ecoepi.execution.cache import cache_folder
from ecoepi.execution.executor import Executor
from ecoepi.execution.pools import Pool, Task, forked_pool
from ecoepi.pipeline.publishing import make
from ecoepi.pipeline.snapshot import Snapshot
from ecoepi.study.study_file import load_project

POINTS, CORES, COLUMNS = 10**6, 1000, 1000
WORKER_CORES = 4
SHORT_ROWS = (6, 60)  # of the two runs that tell how the leading process's own work grows
SHORT = {"t_end": 1, "settle": 0, "invasion_paths": 8}
# The rows of each model run, and its keys.
STUDIES: tuple[tuple[int, dict[str, float]], ...] = ((10, {}), (5, {"paths": 1000, "dt": 0.01}))


@dataclass
class Phase:
    """Tasks that the leading process waits for together."""

    stage: str
    # For each task, in the order in which they were handed out: its seconds, the leading process's
    # for making it, its bytes, and those of its result.
    tasks: list[tuple[float, float, int, int]]


def _timed(function: Callable[..., Any], *args: Any) -> tuple[float, Any]:
    started = time.perf_counter()
    result = function(*args)
    return time.perf_counter() - started, result


def _sizes(task: Task, result: Any) -> tuple[int, int]:
    return len(pickle.dumps(task[:2])), 0 if result is None else len(pickle.dumps(result))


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
        measuring, sizes = _timed(list, map(_sizes, listed, results))
        self.waited += measuring
        tasks_timed = [(u, making / len(listed), *n) for u, n in zip(seconds, sizes, strict=True)]
        self.phases.append(Phase(self.stage, tasks_timed))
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
        with Traced(
            cache_folder(Path(name)), least_tasks=cores, cores=cores, slurm=True
        ) as executor:
            for target in targets:
                executor.stage, executor.waited = target.stage.name, 0.0
                target.folder.mkdir(exist_ok=True)
                seconds, _ = _timed(make, target, executor, lambda: None)
                serial[target.stage.name] = seconds - executor.waited
    return executor.phases, serial


def played(phase: Phase, copies: int, pool: Pool) -> float:
    """The seconds that the phase takes at full size."""

    def tasks() -> Iterator[Task]:
        for seconds, making, payload, answer in phase.tasks:
            for _ in range(copies):
                until = time.perf_counter() + making
                while time.perf_counter() < until:  # at work, and so in the scheduler's way
                    pass
                yield Task(stand_in, (seconds, bytes(payload), answer), None)

    return _timed(sum, (1 for _ in pool(tasks())))[0]


def import_seconds() -> float:
    """What a new worker spends on the libraries that its tasks need."""
    code = "import distributed, time; t = time.time(); import ecoepi.theorems.tally, zarr"
    return float(subprocess.check_output([sys.executable, "-c", f"{code}; print(time.time() - t)"]))


def time_alone() -> dict[str, float]:
    """Each stage's seconds at full size, during which no task runs."""
    trace(SHORT_ROWS[0], **SHORT)  # which compiles, and imports
    small, large = (trace(rows, **SHORT)[1] for rows in SHORT_ROWS)
    growth = (POINTS / COLUMNS - SHORT_ROWS[0]) / (SHORT_ROWS[1] - SHORT_ROWS[0])
    return {stage: small[stage] + growth * max(large[stage] - small[stage], 0) for stage in small}


def project(phases: list[Phase], copies: int, alone: dict[str, float]) -> None:
    wall, busy = import_seconds(), 0.0
    print(f"{'':20}{'tasks':>8}{'alone, s':>10}{'in all, s':>11}{'busy, s':>9}")
    print(f"{'importing':20}{'':18}{wall:11.1f}")
    with stand_in_pool(CORES // WORKER_CORES, WORKER_CORES) as pool:
        for stage, seconds in alone.items():
            ours = [phase for phase in phases if phase.stage == stage]
            whole = seconds + sum(played(phase, copies, pool) for phase in ours)
            tasks = [task[0] for phase in ours for task in phase.tasks]
            working = sum(tasks) * copies / CORES
            wall, busy = wall + whole, busy + working
            print(f"{stage:20}{len(tasks) * copies:8,}{seconds:10.1f}{whole:11.1f}{working:9.1f}")
    print(f"{CORES:,} cores would be held for {wall:.0f} s, and be {busy / wall:.0%} busy.")


def main() -> None:
    alone = time_alone()
    for rows, keys in STUDIES:
        print(f"With {keys or 'the defaults'}")
        project(trace(rows, **keys)[0], POINTS // (rows * COLUMNS), alone)
