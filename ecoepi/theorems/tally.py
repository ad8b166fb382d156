"""The verdicts over a whole study: the table, an overview, and each clearest counterexample."""

import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecoepi.errors import counted
from ecoepi.execution.requests import Records
from ecoepi.execution.work import Work
from ecoepi.io.files import file_stems
from ecoepi.io.zarr_files import ByPoint
from ecoepi.model.printing import warning
from ecoepi.persistence.reasons import NOT_APPLICABLE, REFUTED, SUPPORTED, UNDECIDED
from ecoepi.persistence.refinement import points_at_once
from ecoepi.study.standalone import MODEL_FILE, model_text, study_text
from ecoepi.study.study import Study
from ecoepi.theorems.confirmation import CLARITY, CONCLUSION_HOLDS, UNTRIED, Verdicts

COUNTS = ("applies", SUPPORTED, UNDECIDED, REFUTED, "true_region", "covered")


class Tally:
    """Counts the verdicts as `tables` hands them out."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.counts = {name: np.zeros(len(COUNTS), int) for name in study.model.theorems}
        self.refuted: dict[str, list[np.ndarray]] = {name: [] for name in study.model.theorems}
        self.clearest: dict[str, Mapping[str, Any]] = {}
        self.untried: set[str] = set()  # theorems whose conclusions were not judged everywhere
        self.unsolved: Counter[str] = Counter()

    def tables(self, summary: xr.Dataset, records: Records) -> Iterator[pd.DataFrame]:
        """The rows of theorems.csv, in parts."""
        study = self.study
        columns = [*study.grid.headings, "theorem", "verdict", "evidence"]
        if not study.model.theorems:
            yield pd.DataFrame(columns=columns)
            return
        for region, index in study.grid.slabs(points_at_once(study)):
            part = summary.isel(study.grid.indexers(region))
            judged = Verdicts(study, ByPoint(part, study.grid.dims), index, records)
            tables = {name: judged.table(name) for name in study.model.theorems}
            for name, table in tables.items():
                self.add(name, table)
            for text in dict.fromkeys(
                text for by_text in judged.unsolved.values() for text in by_text
            ):
                places = [by_text[text] for by_text in judged.unsolved.values() if text in by_text]
                self.unsolved[text] += np.any(places, axis=0).sum()
            yield pd.concat(tables.values()).sort_index(kind="stable")[columns]

    def add(self, name: str, table: pd.DataFrame) -> None:
        verdict, true = table["verdict"], table[CONCLUSION_HOLDS]
        applies = verdict != NOT_APPLICABLE
        cases = [applies, *(verdict == word for word in COUNTS[1:4]), true, true & applies]
        self.counts[name] += [case.sum() for case in cases]
        self.untried |= {name} if table[UNTRIED].any() else set()
        if len(refuted := table[verdict == REFUTED]):
            places = refuted[self.study.grid.names].to_numpy(float)
            self.refuted[name] += [places.min(axis=0), places.max(axis=0)]
            best = refuted.iloc[refuted[CLARITY].fillna(0).argmax()]
            if name not in self.clearest or best[CLARITY] > self.clearest[name][CLARITY]:
                self.clearest[name] = best.to_dict()

    def findings(self) -> list[str]:
        """A sentence on the theorems that are not refuted, if there are any."""
        parts = []
        for name, (applies, supported, _, refuted, *_) in self.counts.items():
            if applies and not refuted:
                parts.append(f"{name} is supported at {supported:,} of {counted(applies, 'point')}")
        if unused := [name for name, counts in self.counts.items() if not counts[0]]:
            parts.append(f"no point meets the conditions of {', '.join(unused)}")
        return ["; ".join(parts) + "."] * bool(parts)

    def warnings(self) -> list[str]:
        """Warnings about formulas that lack a value. The summary gives those about thresholds."""
        found = self.unsolved.items()
        others = (
            (k, n) for k, n in found if k.partition(" has no")[0] not in self.study.model.thresholds
        )
        return [warning(text, count, len(self.study.grid)) for text, count in others]

    def overview(self) -> pd.DataFrame:
        """The rows of theorem_overview.csv.

        Of the points at which a theorem's conclusion is true, `coverage` is the share at which the
        theorem applies.
        """
        rows, grid = [], self.study.grid
        for name, counts in self.counts.items():
            *shown, covered = counts
            known, where, example = shown[-1] and name not in self.untried, "", ""
            if name in self.clearest:
                ends = grid.names, np.min(self.refuted[name], 0), np.max(self.refuted[name], 0)
                where = ", ".join(f"{a} {lo:g} to {hi:g}" for a, lo, hi in zip(*ends, strict=True))
                example = grid.describe([self.clearest[name][axis] for axis in grid.names])
            rows.append([name, *shown, covered / shown[-1] if known else np.nan, where, example])
        columns = ["theorem", *COUNTS[:-1], "coverage", "refuted_within", "clearest_counterexample"]
        return pd.DataFrame(rows, columns=columns)

    def counterexample(self, name: str) -> Study:
        """A study of the one point at which a theorem fails most plainly."""
        grid = self.study.grid
        place = np.array([[self.clearest[name][axis] for axis in grid.names]], float)
        given = {*grid.base, *(name for axis in grid.axes for name in axis.sets)}
        values = {key: float(value[0]) for key, value in grid.values(place).items() if key in given}
        analyses = ["paths", "survival", "time_averages"]
        return replace(
            self.study.at(values), analyses=analyses, step_check=1, refine=0, captions=True
        )


def judge_theorems(work: Work) -> None:
    tally = Tally(work.study)
    tables = tally.tables(work.inputs.store("summary.zarr"), work.executor.records)
    work.outputs.write_table("theorems.csv", tables)
    work.outputs.write_table("theorem_overview.csv", [overview := tally.overview()])
    work.findings += tally.findings()
    work.warnings += tally.warnings()
    refuted = overview[overview["refuted"] > 0]
    stems = file_stems(list(refuted["theorem"]))
    for row in refuted.itertuples():
        example = tally.counterexample(row.theorem)
        file = write_counterexample(work, f"against_{stems[row.theorem]}", example, MODEL_FILE)
        work.notes.append(
            f"{row.theorem} is refuted at {row.refuted} of the {row.applies} points where it "
            f"applies. {(work.folder / file).as_posix()} runs the clearest."
        )


def write_counterexample(
    work: Work, name: str, example: Study, model_file: str, remark: str = ""
) -> str:
    """Write a study that `ecoepi run` takes, and return its path from the folder of outputs."""
    model = work.outputs.write_text(f"counterexamples/{model_file}", model_text(work.study))
    remark = "".join(char if char.isprintable() else " " for char in remark)
    comment = "".join(f"# {line}\n" for line in textwrap.wrap(remark, 98))
    text = study_text(name, example, "results/counterexamples", model.rpartition("/")[2])
    return work.outputs.write_text(f"counterexamples/{name}.yaml", comment + text)
