"""What the trials of the step found, as the table step_check.csv and as a warning."""

from pathlib import Path

import numpy as np
import pandas as pd

from ecoepi import limits
from ecoepi.ensemble.step_groups import trials_at
from ecoepi.ensemble.step_selection import MARGIN, MEASURES, excess, trial_request
from ecoepi.execution.by_point import ByWorkers, Part
from ecoepi.execution.cache import Extract
from ecoepi.execution.requests import rows_of
from ecoepi.execution.work import Work
from ecoepi.io.slabs import SLAB_POINTS
from ecoepi.study.study import Study, round_down

TABLE = "step_check.csv"
COLUMNS = ["species", "measure", "value", "sampling_error", "change", "change_se", "dt_to_use"]
OF_EVENTS = [measure.replace("extinction", "event") for measure in MEASURES]


def _table(study: Study, trials: np.ndarray) -> pd.DataFrame:
    """`dt_to_use` is filled in where the step's bias dominates."""
    grid = study.grid
    where = point, measure, state = np.nonzero(np.isfinite(trials["change"]))
    bias = excess(trials, study.paths)[where]
    dt = study.dt / 2.0 ** trials["halvings"][point]
    advised = np.full(len(bias), np.nan)
    advised[bias > 1] = [*map(round_down, dt[bias > 1] / bias[bias > 1] / MARGIN)]
    is_short = advised < (shortest := _shortest(study)[point])
    advised[is_short] = [*map(round_down, 2.5 * shortest[is_short])]
    columns = [
        np.array([*study.recorded, *study.followed.owners])[state],
        np.where(
            state < len(study.recorded), np.take(MEASURES, measure), np.take(OF_EVENTS, measure)
        ),
        trials["value"][where],
        trials["deviation"][where] / np.sqrt(study.paths),
        # Halving the step takes away half of the bias that doubling it adds.
        -trials["change"][where] / 2,
        trials["change_se"][where] / 2,
        advised,
    ]
    return pd.DataFrame(grid.places(point) | dict(zip(COLUMNS, columns, strict=True)), point)


def _shortest(study: Study) -> np.ndarray:
    """The shortest step that each point is allowed."""
    longest = study.model.dynamics.lags(rows_of(study.grid)).max(axis=1, initial=0)
    return np.asarray(np.maximum(longest / limits.DELAY_STEPS, study.t_end / limits.STEPS))


def _checked(study: Study, trials: Extract) -> Part:
    table = _table(study, trials.read()[:, 0])
    advised = np.zeros(len(study.grid))  # which stays 0 where the step will do
    least = table["dt_to_use"].dropna().groupby(level=0).min()
    advised[least.index] = least
    return Part(tables={TABLE: table}, facts={"advised": advised} if len(least) else {})


def _warning(work: Work, advised: np.ndarray) -> str:
    study, flagged = work.study, np.flatnonzero(advised)
    worst = study.among(flagged[[advised[flagged].argmin()]])
    table = _table(worst, work.executor.records([trial_request(worst, worst.grid)])[0][:, 0])
    row, place = table.iloc[table["dt_to_use"].argmin()], worst.grid.describe_point(0)
    place = f" at {place}" if place else ""
    place += f", and at {len(flagged) - 1:,} more" if len(flagged) > 1 else ""
    slabs = study.grid.slabs(SLAB_POINTS) if study.model.delayed else ()
    shortest = max((_shortest(study.among(index)).max() for _, index in slabs), default=0)
    dt = row["dt_to_use"] if row["dt_to_use"] >= shortest else round_down(2.5 * shortest)
    return (
        f"the step dominates the error{place}: halving dt changes the {row['measure']} of "
        f"{row['species']} by {row['change']:.3g}, against a sampling error of "
        f"{row['sampling_error']:.2g}. "
        + (f"Use dt: {dt:g}" if dt < study.dt else "Leave dt out")
        + ("." if work.folder == Path() else f"; see {TABLE}.")
    )


def check_step(work: Work) -> None:
    """If a chosen step is too long, it is the ensemble that says so."""
    if not work.study.step_check:
        work.outputs.write_table(
            TABLE, [pd.DataFrame(columns=[*work.study.grid.headings, *COLUMNS])]
        )
        return
    outputs = ByWorkers(work, [TABLE])
    trials = trials_at(work.study, outputs.study.grid, work.executor)
    facts = outputs.tabulate(_checked, lambda index: (trials.locate(index),))
    if np.any(facts.get("advised")) and not work.study.chooses_dt:
        work.warnings.append(_warning(work, facts["advised"]))
