"""Score ecoepi's long-run answers against known ones. `cases.yaml` explains the keys of a case."""

import io
import warnings
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from helpers import judged, model
from ruamel.yaml import YAML

import ecoepi

RIGHT, OPEN, WRONG = "right", "open", "wrong"


def cases_in(name):
    return YAML(typ="safe").load(Path(__file__).with_name(f"{name}.yaml"))


CASES = cases_in("hard_cases") | cases_in("cases") | cases_in("further_cases")


def sections_of(case):
    return YAML(typ="safe").load(io.StringIO(case["model"]))


def quietly():
    """Ignore ResultWarning, as some cases are meant to have a coarse step or failed paths."""
    return warnings.catch_warnings(action="ignore", category=ecoepi.ResultWarning)


@dataclass(frozen=True)
class Answer:
    outcome: str
    kind: str
    text: str


def answers(case, with_estimates=True, **changes):
    keys = {"keep_paths": 0, "step_check": 0} | case.get("study", {}) | changes
    with_boundaries = with_estimates and "boundary" in case
    with quietly():
        results = judged(model(**sections_of(case)), **{"refine": 3 * with_boundaries} | keys)
    found = [*_verdicts(results.theorems), *_fates(case, results.summary)]
    found += _values(case, results.summary) if with_estimates else []
    found += _boundaries(case, results.boundaries) if with_boundaries else []
    return [a for a in found if a.outcome != OPEN or not case.get("may_stay_open")]


def _verdicts(table):
    for row in table[table["verdict"] != "not_applicable"].to_dict("records"):
        right = "supported" if row["theorem"].startswith("true") else "refuted"
        outcome = {right: RIGHT, "undecided": OPEN}.get(row["verdict"], WRONG)
        place = list(row.values())[:-3]
        yield Answer(
            outcome, "verdict", f"{place} {row['theorem']} {row['verdict']}: {row['evidence']}"
        )


def _fates(case, summary):
    for species, wanted in case.get("fate", {}).items():
        of_species = summary.sel(species=species)
        pairs = zip(
            of_species["fate"].values.ravel(),
            of_species["reason"].values.ravel(),
            wanted,
            strict=True,
        )
        for i, (fate, reason, want) in enumerate(pairs):
            holds = fate != want[4:] if want.startswith("not ") else want in (fate, "any")
            outcome = RIGHT if holds else OPEN if fate == "undecided" else WRONG
            if want != "any":
                yield Answer(
                    outcome, "fate", f"point {i}: {species} is {fate}, not {want}: {reason}"
                )


def _values(case, summary):
    for name, species, wanted, tolerance in case.get("values", []):
        found = summary.sel(species=species)[name].values.ravel()
        for value, want in zip(found, wanted, strict=True):
            outcome = RIGHT if value == want or abs(value - want) <= tolerance else WRONG
            yield Answer(outcome, "value", f"{name} of {species} is {value}, not {want}")


def _boundaries(case, table: pd.DataFrame):
    """Score the boundaries. A 95% interval may miss, so only a miss of over 0.3% is wrong."""
    for species, want in case["boundary"].items():
        found = table[table["species"] == species][["low", "high"]].to_numpy().tolist()
        text = f"the boundary of {species} is {found}, not {want}"
        if want == "none" or not found:
            yield Answer(WRONG if found else RIGHT if want == "none" else OPEN, "boundary", text)
            continue
        (low, high), size = found[0], abs(want)
        miss = max(low - want, want - high) / size
        narrow = RIGHT if high - low < 0.1 * size else OPEN
        outcome = WRONG if len(found) > 1 or miss > 0.003 else narrow
        # The references are rounded to about five digits.
        yield Answer(outcome, "covered" if miss < 1e-5 else "missed", text)
