"""An audit's outcomes as tables, and as the plain data from which its page and figures are made."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from ecoepi.audit import wording
from ecoepi.audit.audit import Outcome
from ecoepi.audit.hearings import VERDICTS
from ecoepi.audit.proposals import KINDS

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
    own = dict(zip(OWN_COLUMNS, (case.name, verdicts, kinds, tried.suspect), strict=True))
    return pd.DataFrame(
        own | {column_of(k): v for k, v in case.region.values(tried.places).items()}
    )


def account(outcomes: Sequence[Outcome], files: Mapping[str, str]) -> dict[str, Any]:
    """The content of audit.json. `files` has the study file of each theorem's counterexample."""
    box = outcomes[0].case.box
    varied = {name for own in box.ranges for name in own.sets}
    warnings = [text for outcome in outcomes for text in wording.warnings_of(outcome)]
    return {
        "ranges": list(map(asdict, box.ranges)),
        "held": {name: value for name, value in box.centre.items() if name not in varied},
        "warnings": box.warnings() + warnings,
        "theorems": {o.case.name: _of_theorem(o, files.get(o.case.name, "")) for o in outcomes},
    }


def _of_theorem(outcome: Outcome, file: str) -> dict[str, Any]:
    found = {"verdict": outcome.verdict, **outcome.counts, "share_of_box": outcome.share}
    found["summary"] = wording.summary(outcome)
    if not (example := outcome.counterexample):
        return found
    study = example.study
    return found | {
        "separation": wording.separation(outcome),
        "separators": [own.name for own in outcome.separators],
        "counterexample": {
            "file": file,
            "sentence": wording.claimed_and_found(outcome),
            "evidence": example.evidence,
            "changes": outcome.case.box.changes(study.values),
            "values": dict(study.values),
            "dt": study.dt,
            "t_end": study.t_end,
            "claim": example.claim,
            "other_starts": example.other_starts,
        },
    }
