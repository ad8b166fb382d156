"""A study written out as a model file and a study file that need nothing else."""

import io
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ruamel.yaml import YAML

from ecoepi.study.points import Range, Sample
from ecoepi.study.study import IF_GIVEN, Study

MODEL_FILE, AUDIT_MODEL_FILE = "model.yaml", "audited_model.yaml"
# Folders of their own, so that these studies replace neither a project's report nor its results.
POINT_RESULTS, REPEATED_RESULTS = "results_of_point", "results_repeated"
WRITTEN_ROWS = 200  # a longer table is only named
COPIED = """paths t_end dt burn_in scheme extinction_threshold keep_paths time_points refine
    settle step_check seed"""


def _yaml(data: Any) -> str:
    text = io.StringIO()
    YAML().dump(data, text)
    return text.getvalue()


def _ranges(ranges: Sequence[Range]) -> dict[str, Any]:
    return {
        span.name: {"from": span.low, "to": span.high, "log": span.log, "sets": list(span.sets)}
        for span in ranges
    }


def model_text(study: Study) -> str:
    return _yaml(study.model.file.model_dump(exclude_defaults=True))


def point_text(study: Study) -> str:
    """Write a study file for one point, with the model inside it.

    Its last line is `set:`, after which the caller lists the point's values.
    """
    single = replace(study.at({}), analyses=["paths", "survival", "time_averages"], refine=0)
    entry = _entry(single, study.model.file.model_dump(exclude_defaults=True))
    del entry["set"]
    return _yaml({"results": POINT_RESULTS, "studies": {"chosen_point": entry}}) + "    set:\n"


def study_text(
    name: str, study: Study, results: str = REPEATED_RESULTS, model: str = MODEL_FILE
) -> str:
    return _yaml({"results": results, "studies": {name: _entry(study, model)}})


def _entry(study: Study, model: str | dict[str, Any]) -> dict[str, Any]:
    by_scenario = {k for axis in study.axes for own in axis.scenarios.values() for k in own}
    entry: dict[str, Any] = {
        "model": model,
        "set": {name: value for name, value in study.values.items() if name not in by_scenario},
        "analyses": list(study.analyses),
    }
    entry |= {key: getattr(study, key) for key in COPIED.split()}
    if study.chooses_dt:
        del entry["dt"]
    if study.model.reactions:
        entry["reaction_noise"] = study.model.reaction_noise
    if not study.captions:
        entry["captions"] = False
    entry |= {key: getattr(study, key) for key in IF_GIVEN if getattr(study, key)}
    if uncertain := study.uncertain:
        laws = uncertain.laws.items()
        entry["uncertain"] = {k: f"{law}({', '.join(map(repr, u))})" for k, (law, u) in laws}
        entry["uncertain"] |= {k: values.tolist() for k, values in uncertain.columns.items()}
        if uncertain.table and uncertain.table.points > WRITTEN_ROWS:
            entry["uncertain"] = "your_draws.csv"
    if study.events or not study.invasion_paths:
        entry["invasion"] = bool(study.invasion_paths)
    if study.invasion_paths and not study.invasion_grows:
        entry["invasion_paths"] = study.invasion_paths
    if study.axes:
        entry["sweep"] = {
            axis.name: study.scenarios
            if axis.scenarios
            else {"values": list(axis.values), "sets": list(axis.sets), "log": axis.log}
            for axis in study.axes
        }
    if isinstance(study.design, Sample):
        entry["sample"] = {"points": study.design.points, "ranges": _ranges(study.design.ranges)}
    elif study.design and study.design.points <= WRITTEN_ROWS:
        entry["table"] = {
            column.name: list(map(float, column.values)) for column in study.design.columns
        }
    elif study.design:
        entry["table"] = "your_table.csv"
    if study.risk:
        entry["risk"] = vars(study.risk) | {"species": list(study.risk.species)}
    if audit := study.audit:
        entry["audit"] = vars(audit) | {"ranges": _ranges(audit.ranges)}
    return entry
