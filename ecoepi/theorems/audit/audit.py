"""Audit all of a model's theorems side by side, and give the outcomes as sentences and tables."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ecoepi.execution.requests import Records, Request
from ecoepi.execution.work import Work
from ecoepi.expressions.tree import ONE, names, walk
from ecoepi.io.files import file_stems
from ecoepi.model.model import Model
from ecoepi.persistence.reasons import REFUTED
from ecoepi.study.standalone import AUDIT_MODEL_FILE
from ecoepi.study.study import Study
from ecoepi.theorems.audit.box import Box
from ecoepi.theorems.audit.counterexample import Counterexample, find_counterexample
from ecoepi.theorems.audit.explanations import Separator, obstacle, separators
from ecoepi.theorems.audit.proposals import KINDS, search
from ecoepi.theorems.audit.screening import FAILS, HOLDS, OPEN, VERDICTS, Asking
from ecoepi.theorems.audit.search import Case, Tried, try_points
from ecoepi.theorems.tally import write_counterexample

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


MOSTLY = 0.7  # the share of the points that should be decided


def listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def summary(outcome: Outcome) -> str:
    counts = outcome.counts
    tried, decided = counts["tried"], counts["tried"] - counts["undecided"]
    if not tried:
        return f"never applies. {outcome.obstacle}"
    of_those = f"{decided:,} points that were decided, of {tried:,} tried"
    if outcome.counterexample:
        return f"is refuted. It fails at {counts['refuted']:,} of the {of_those}."
    if not decided:
        return f"is not refuted, but that says nothing: none of its {tried:,} points was decided."
    return f"is not refuted. It held at all {of_those}. That is evidence, and not a proof."


def claimed_and_found(outcome: Outcome) -> str:
    example = outcome.counterexample
    assert example
    case, model = outcome.case, outcome.case.model
    entry, changed = model.file.theorems[case.name], case.box.changes(example.study.values)
    claimed = f"It claims {listed(entry.then)}"
    claimed += f" if {listed(entry.when)}" if entry.when else ""
    settings = [f"{k}{'(0)' * (k in model.states)} = {v:.12g}" for k, v in changed.items()]
    place = f"With {listed(settings)}" if changed else "With no value changed"
    place += ", and the other values unchanged" if 0 < len(changed) < len(case.box.centre) else ""
    known, used = model.with_thresholds(example.study.values), names(*case.theorem.conditions)
    thresholds = [f"{k} = {float(known[k]):.4g}" for k in model.thresholds if k in used]
    met = ", its conditions hold" if entry.when else ""
    met += f" ({', '.join(thresholds)})" if thresholds else ""
    fails = "one conclusion" if len(case.theorem.claims) > 1 else "its conclusion"
    fails += " fails" + (" from other starts" if example.other_starts else "")
    return f"{claimed}. {place}{met}{', but' if met else ','} {fails}. {example.evidence}."


def separation(outcome: Outcome) -> str:
    def told(separator: Separator) -> str:
        start = "the initial " if separator.name in outcome.case.model.states else ""
        way = "higher" if separator.higher else "lower"
        medians = f"{separator.failing:.2g} against {separator.holding:.2g}"
        return f"{start}{separator.name} is {way} (median {medians})"

    assert outcome.counterexample
    if outcome.separators:
        parts = listed(list(map(told, outcome.separators)))
        return f"Compared with the points where it holds, at its failures {parts}."
    if not outcome.counts["supported"]:
        return "It held at no point, so nothing separates its failures from the rest."
    needed = listed(list(outcome.case.box.changes(outcome.counterexample.study.values)))
    vague = "No value by itself was seen to separate its failures from the rest."
    return vague + (f" The counterexample changes {needed}." if needed else "")


def _shares_above_one(model: Model, box: Box, example: Counterexample) -> list[str]:
    """The parameters that look like shares, and that the counterexample takes above 1.

    A parameter looks like a share if the equations subtract it from 1.
    """
    assert model.named
    parts = (part for node in model.named.coefficients for part in walk(node))
    taken = {part.args[1].name for part in parts if part.op == "-" and part.args[0] == ONE}
    values = example.study.values
    return [k for k in model.parameters if k in taken and box.centre[k] <= 1 < values[k]]


def warnings_of(outcome: Outcome) -> list[str]:
    case, counts, found = outcome.case, outcome.counts, []
    title = case.model.title_of(case.name)
    if outcome.unrepeated:
        found.append(
            f"{title} seemed to fail at {outcome.unrepeated:,} points, but an ordinary study of "
            "the clearest did not refute it. They count as undecided, and are marked as suspects "
            "in audit_points.csv."
        )
    if not outcome.counterexample and counts["undecided"] > (1 - MOSTLY) * counts["tried"]:
        found.append(
            f"{counts['undecided']:,} of the {counts['tried']:,} points of {title} are undecided, "
            "so it could fail there unseen. A smaller factor leaves fewer points whose fast and "
            "slow rates are far apart."
        )
    if example := outcome.counterexample:
        found += [
            f"the counterexample to {title} has {name} above 1, which makes 1 - {name} negative. "
            f"If {name} is a share, add {name} <= 1 to the model's requires, and audit it again."
            for name in _shares_above_one(case.model, case.box, example)
        ]
    return found


# The columns of audit_points.csv that are not a model's values.
OWN_COLUMNS = ("theorem", "verdict", "chosen_as", "suspect")


def verdict_table(outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """The rows of audit.csv."""
    return pd.DataFrame({"theorem": o.case.name, "verdict": o.verdict} | o.counts for o in outcomes)


def column_of(name: str) -> str:
    """The heading of a parameter or initial value in audit_points.csv."""
    return f"{name} (value)" if name in OWN_COLUMNS else name


def point_table(outcome: Outcome) -> pd.DataFrame:
    """One theorem's rows of audit_points.csv."""
    case, tried = outcome.case, outcome.tried
    if not tried:
        return pd.DataFrame(columns=[*OWN_COLUMNS, *map(column_of, case.box.centre)])
    verdicts, kinds = np.take(VERDICTS, tried.records["verdict"]), np.take(KINDS, tried.kinds)
    fixed_columns = dict(zip(OWN_COLUMNS, (case.name, verdicts, kinds, tried.suspect), strict=True))
    values = {column_of(name): v for name, v in case.region.values(tried.places).items()}
    return pd.DataFrame(fixed_columns | values)


def account(outcomes: Sequence[Outcome], files: Mapping[str, str]) -> dict[str, Any]:
    """The content of audit.json. `files` has the study file of each theorem's counterexample."""
    box = outcomes[0].case.box
    varied = {name for span in box.ranges for name in span.sets}
    warnings = [text for outcome in outcomes for text in warnings_of(outcome)]
    return {
        "ranges": list(map(asdict, box.ranges)),
        "held": {name: value for name, value in box.centre.items() if name not in varied},
        "warnings": box.warnings() + warnings,
        "theorems": {o.case.name: _of_theorem(o, files.get(o.case.name, "")) for o in outcomes},
    }


def _of_theorem(outcome: Outcome, file: str) -> dict[str, Any]:
    found = {"verdict": outcome.verdict, **outcome.counts, "share_of_box": outcome.share}
    found["summary"] = summary(outcome)
    if not (example := outcome.counterexample):
        return found
    study = example.study
    return found | {
        "separation": separation(outcome),
        "separators": [separator.name for separator in outcome.separators],
        "counterexample": {
            "file": file,
            "sentence": claimed_and_found(outcome),
            "evidence": example.evidence,
            "changes": outcome.case.box.changes(study.values),
            "values": dict(study.values),
            "dt": study.dt,
            "t_end": study.t_end,
            "claim": example.claim,
            "other_starts": example.other_starts,
        },
    }


def audit_theorems(work: Work) -> None:
    model, outcomes = work.study.model, audit(work.study, work.executor.records)
    files, stems = {}, file_stems(list(model.theorems))
    for outcome in outcomes:
        if example := outcome.counterexample:
            name = outcome.case.name
            remark = f"A counterexample to {model.title_of(name)}. {claimed_and_found(outcome)}"
            stem = f"audit_{stems[name]}"
            files[name] = write_counterexample(work, stem, example.study, AUDIT_MODEL_FILE, remark)
    found = account(outcomes, files)
    work.outputs.write_table("audit.csv", [verdict_table(outcomes)])
    work.outputs.write_table("audit_points.csv", map(point_table, outcomes))
    work.outputs.write_data("audit.json", found)
    work.warnings += found["warnings"]
    for name, theorem in found["theorems"].items():
        note = f"in the audit, {name} {theorem['summary']}"
        if name in files:
            note += f" {(work.folder / files[name]).as_posix()} runs a counterexample."
        work.notes.append(note)
