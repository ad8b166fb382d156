"""Audit all of a model's theorems, side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from ecoepi.execution.requests import Records, Request
from ecoepi.persistence.reasons import REFUTED
from ecoepi.study.study import Study
from ecoepi.theorems.audit.box import Box
from ecoepi.theorems.audit.counterexample import Counterexample, find_counterexample
from ecoepi.theorems.audit.explanations import Separator, obstacle, separators
from ecoepi.theorems.audit.proposals import search
from ecoepi.theorems.audit.screening import FAILS, HOLDS, OPEN, VERDICTS, Asking
from ecoepi.theorems.audit.search import Case, Tried, try_points

NOT_REFUTED, NEVER_APPLIES = "not_refuted", "never_applies"


@dataclass(frozen=True)
class Outcome:
    case: Case
    tried: Tried | None = None
    share: float = 0.0  # the share of the box in which the theorem applies
    obstacle: str = ""  # if the theorem applies nowhere, the reason
    counterexample: Counterexample | None = None
    separators: Sequence[Separator] = field(default_factory=list)
    unrepeated: int = 0  # the number of confirmed failures, if no ordinary study would repeat one

    @property
    def verdict(self) -> str:
        return REFUTED if self.counterexample else NOT_REFUTED if self.tried else NEVER_APPLIES

    @property
    def counts(self) -> dict[str, int]:
        verdicts = self.tried.records["verdict"] if self.tried else np.zeros(0, int)
        counts = {VERDICTS[n]: int((verdicts == n).sum()) for n in (HOLDS, OPEN, FAILS)}
        return {"tried": len(verdicts)} | counts


def _audit(case: Case, count: int) -> Asking[Outcome]:
    foothold = search(case.region, case.random(0))
    if not len(foothold.places):
        return Outcome(case, obstacle=obstacle(case))
    tried = yield from try_points(case, foothold, count)
    outcome, failed = Outcome(case, tried, foothold.share), tried.records["verdict"] == FAILS
    if not failed.any():
        return outcome
    if not (example := (yield from find_counterexample(case, tried))):
        tried.records["verdict"][failed] = OPEN
        return replace(outcome, unrepeated=int(failed.sum()))
    values = case.region.values(tried.places)
    settings = np.array([values[span.sets[0]] for span in case.box.ranges]).reshape(-1, count).T
    found = separators(case.box, tried, settings, case.box.changes(example.study.values))
    return replace(outcome, counterexample=example, separators=found)


def _largest_first(records: Records, requests: list[Request]) -> list[np.ndarray]:
    """The records of the requests, in the order given.

    The costliest are asked for first, so that no worker is left with a long task while the others
    wait.
    """
    order = np.argsort([-request.cost for request in requests], kind="stable")
    found = records([requests[i] for i in order])
    return [found[i] for i in np.argsort(order)]


def audit(study: Study, records: Records) -> list[Outcome]:
    """The outcome for each theorem. Their audits advance in step, and share the workers."""
    assert study.audit
    box, outcomes = Box.of(study), {}
    # If nothing varies, then all points are the same one.
    count = study.audit.points if box.ranges else 1
    going = {name: _audit(Case(study, box, name), count) for name in study.model.theorems}
    answers: dict[str, Any] = dict.fromkeys(going)
    while going:
        asked: dict[str, list[Request]] = {}
        for name, generator in list(going.items()):
            try:
                asked[name] = generator.send(answers[name])
            except StopIteration as stop:
                outcomes[name] = stop.value
                del going[name]
        found = iter(_largest_first(records, [n for requests in asked.values() for n in requests]))
        answers = {name: list(islice(found, len(requests))) for name, requests in asked.items()}
    return [outcomes[name] for name in study.model.theorems]
