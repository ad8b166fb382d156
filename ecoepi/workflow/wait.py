"""How long a run will take on this machine, from the command to the report."""

import time

from ecoepi.execution.cache import CacheIndex
from ecoepi.execution.requests import TASK_STEPS
from ecoepi.pipeline.forecast import inquiry_seconds
from ecoepi.study.study import Study
from ecoepi.workflow.costs import expected_steps, other_seconds
from ecoepi.workflow.ledger import Ledger
from ecoepi.workflow.review import is_current
from ecoepi.workflow.snapshot import Snapshot, has_rule

LOOP_SECONDS = 0.021  # what `python_pace` measures on the machine that `costs.py` describes


def python_pace() -> float:
    """How many times as long as the reference machine this one takes for plain Python.

    That scales the time of everything but the simulating.
    """

    def loop() -> float:
        started = time.perf_counter()
        sorted({str(number): number for number in range(60_000)})
        return time.perf_counter() - started

    return sorted(loop() for _ in range(5))[2] / LOOP_SECONDS


def due_rules(snapshot: Snapshot, name: str) -> list[str]:
    """The rules of one study that the next run would have to run."""
    results = snapshot.project.results
    return [
        rule
        for (rule, own), path in snapshot.settings.items()
        if own == name
        and has_rule(snapshot.project.studies[name], rule)
        and not is_current(Ledger.read(results / name, rule), path)
    ]


def study_seconds(
    study: Study, due: list[str], missing: int, held: list[CacheIndex], speed: float, cores: int
) -> float:
    """The seconds that a study's `due` rules should take.

    `missing` and `held` are from `cached_ensemble`, and `speed` is one core's path-steps a second.
    """
    lacking = missing / (len(study.grid) * study.paths)
    asks = ("simulate" in due and lacking) or "judge_theorems" in due
    fates, theorems = inquiry_seconds(study, speed) if asks else (0.0, 0.0)
    working = {rule: expected_steps(rule, study) / speed for rule in due}
    if "simulate" in due:
        steps = sum(own.missing_records() * own.request.run.cost for own in held)
        working["simulate"] = steps / speed + fates * lacking
    if "judge_theorems" in due:
        working["judge_theorems"] = theorems
    # Work that makes only a few tasks cannot use all the cores.
    waits = (max(own / cores, min(own, TASK_STEPS / speed)) for own in working.values())
    return sum(waits) + python_pace() * sum(other_seconds(rule, study, cores) for rule in due)
