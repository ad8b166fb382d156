"""What the trials of the step found, as the table step_check.csv and as a warning."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ecoepi import limits
from ecoepi.ensemble.step_selection import MARGIN, MEASURES, excess, trial_request
from ecoepi.execution.requests import Records
from ecoepi.execution.work import Work
from ecoepi.study.points import SLAB_POINTS
from ecoepi.study.study import Study, round_down

COLUMNS = ["species", "measure", "value", "sampling_error", "change", "change_se", "dt_to_use"]
OF_EVENTS = [measure.replace("extinction", "event") for measure in MEASURES]


@dataclass
class StepCheck:
    study: Study
    flagged: int = 0  # how many points have too long a step
    worst: pd.Series | None = None

    def tables(self, records: Records) -> Iterator[pd.DataFrame]:
        """Yield the table in parts. `dt_to_use` is filled in where the step's bias dominates."""
        study, grid = self.study, self.study.grid
        if not study.step_check:
            yield pd.DataFrame([], columns=[*grid.headings, *COLUMNS])
            return
        lags = (study.model.dynamics.lags(grid[index]) for _, index in grid.slabs(SLAB_POINTS))
        longest = max(lag.max(initial=0) for lag in lags)
        shortest = max(longest / limits.DELAY_STEPS, study.t_end / limits.STEPS)  # that is allowed
        for _, index in grid.slabs(SLAB_POINTS):
            trials = records([trial_request(study, grid[index])])[0][:, 0]
            where = point, measure, state = np.nonzero(np.isfinite(trials["change"]))
            bias = excess(trials, study.paths)[where]
            dt = study.dt / 2.0 ** trials["halvings"][point]
            advised = np.full(len(bias), np.nan)
            advised[bias > 1] = [*map(round_down, dt[bias > 1] / bias[bias > 1] / MARGIN)]
            advised[advised < shortest] = round_down(2.5 * shortest)
            columns = [
                np.array([*study.recorded, *study.followed.owners])[state],
                np.where(
                    state < len(study.recorded),
                    np.take(MEASURES, measure),
                    np.take(OF_EVENTS, measure),
                ),
                trials["value"][where],
                trials["deviation"][where] / np.sqrt(study.paths),
                # Halving the step takes away half of the bias that doubling it adds.
                -trials["change"][where] / 2,
                trials["change_se"][where] / 2,
                advised,
            ]
            table = pd.DataFrame(
                grid.places(index[point]) | dict(zip(COLUMNS, columns, strict=True))
            )
            self.flagged += len(set(point[bias > 1]))
            if (bias > 1).any() and (
                self.worst is None or np.nanmin(advised) < self.worst["dt_to_use"]
            ):
                self.worst = table.loc[table["dt_to_use"].idxmin()]
            yield table

    def warnings(self, in_file: bool = True) -> list[str]:
        """Call this after `tables`. If a chosen step is too long, the ensemble says so."""
        if (row := self.worst) is None or self.study.chooses_dt:
            return []
        grid = self.study.grid
        place = grid.describe(np.array([axis.numbers(row[axis.name]) for axis in grid.axes]))
        place = (f" at {place}" if place else "") + (
            f", and at {self.flagged - 1:,} more" if self.flagged > 1 else ""
        )
        advice = (
            f"Use dt: {row['dt_to_use']:g}" if row["dt_to_use"] < self.study.dt else "Leave dt out"
        )
        return [
            f"the step dominates the error{place}: halving dt changes the {row['measure']} of "
            f"{row['species']} by {row['change']:.3g}, against a sampling error of "
            f"{row['sampling_error']:.2g}. {advice}" + ("; see step_check.csv." if in_file else ".")
        ]


def check_step(work: Work) -> None:
    check = StepCheck(work.study)
    work.outputs.write_table("step_check.csv", check.tables(work.executor.records))
    work.warnings += check.warnings(in_file=work.folder != Path())
