"""The verdicts over a whole study: the table, an overview, and each clearest counterexample."""

import textwrap
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ecoepi.errors import counted
from ecoepi.execution.work import Work
from ecoepi.io.files import file_stems
from ecoepi.model.model import LAW, Model
from ecoepi.model.printing import warning
from ecoepi.persistence.reasons import NOT_APPLICABLE, REFUTED, SUPPORTED, UNDECIDED
from ecoepi.study.standalone import MODEL_FILE, model_text, study_text
from ecoepi.study.study import Study
from ecoepi.theorems.tables import Slab, StudyVerdicts

COUNTS = ("applies", SUPPORTED, UNDECIDED, REFUTED, "true_region", "covered")


def evidence_for(model: Model) -> list[str]:
    """The analyses that a counterexample's study asks for."""
    return [*["density"] * model.claims_a_law, "paths", "survival", "time_averages"]


class Tally:
    """Counts the verdicts as `tables` hands them out."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.counts = {name: np.zeros(len(COUNTS), int) for name in study.model.theorems}
        self.refuted: dict[str, list[np.ndarray]] = {name: [] for name in study.model.theorems}
        self.clearest: dict[str, tuple[float, np.ndarray]] = {}  # its clarity and its place
        self.untried: set[str] = set()  # theorems whose conclusions were not judged everywhere
        self.unsolved: Counter[str] = Counter()

    def tables(self, verdicts: StudyVerdicts) -> Iterator[pd.DataFrame]:
        """The rows of theorems.csv, in parts."""
        for slab in verdicts.slabs():
            for name in self.study.model.theorems:
                self.add(slab, name)
            lacking: dict[str, Any] = {}
            for text, where in (
                pair for name in self.counts for pair in slab.unsolved(name).items()
            ):
                lacking[text] = lacking.get(text, False) | where
            self.unsolved += {text: where.sum() for text, where in lacking.items()}
            yield slab.table(by_conclusion=False)

    def add(self, slab: Slab, name: str) -> None:
        verdict, records = slab.verdict(name), slab.claims[name]
        # Where a theorem claims fates, the region of its truth is that of those fates.
        claims = self.study.model.theorems[name].claims
        about_fate = np.array([claim.bound is None and claim.kind != LAW for claim in claims])
        counted = records[:, about_fate | ~about_fate.any()]
        applies, true = verdict != NOT_APPLICABLE, counted["supported"].all(axis=1)
        cases = [applies, *(verdict == word for word in COUNTS[1:4]), true, true & applies]
        self.counts[name] += [case.sum() for case in cases]
        self.untried |= {name} if counted["untried"][~slab.holds[name]].any() else set()
        if (refuted := verdict == REFUTED).any():
            places = self.study.grid.coordinates(slab.index[refuted])
            self.refuted[name] += [places.min(axis=0), places.max(axis=0)]
            clarity = np.where(records["refuted"], records["clarity"], 0)[refuted]
            clarity = np.nan_to_num(clarity, posinf=np.inf).max(axis=1)
            if name not in self.clearest or clarity.max() > self.clearest[name][0]:
                self.clearest[name] = clarity.max(), places[clarity.argmax()]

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
        thresholds = self.study.model.thresholds
        others = ((k, n) for k, n in found if k.partition(" has no")[0] not in thresholds)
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
                ends = grid.axes, np.min(self.refuted[name], 0), np.max(self.refuted[name], 0)
                spans = (span for span in zip(*ends, strict=True) if not span[0].scenarios)
                where = ", ".join(f"{axis.name} {low:g} to {high:g}" for axis, low, high in spans)
                example = grid.describe(self.clearest[name][1])
            rows.append([name, *shown, covered / shown[-1] if known else np.nan, where, example])
        columns = ["theorem", *COUNTS[:-1], "coverage", "refuted_within", "clearest_counterexample"]
        return pd.DataFrame(rows, columns=columns)

    def counterexample(self, name: str) -> Study:
        """A study of the one point at which a theorem fails most plainly."""
        grid = self.study.grid
        place = self.clearest[name][1][None]
        given = {*grid.base, *grid.varied}
        values = {key: float(value[0]) for key, value in grid.values(place).items() if key in given}
        analyses, study = evidence_for(self.study.model), self.study.at(values)
        return replace(
            study, analyses=analyses, step_check=1, refine=0, captions=True, uncertain=None
        )


def judge_theorems(work: Work) -> None:
    tally = Tally(work.study)
    verdicts = StudyVerdicts(work.study, work.inputs.store("summary.zarr"), work.executor)
    work.outputs.write_table("theorems.csv", tally.tables(verdicts))
    conclusions = (slab.table(by_conclusion=True) for slab in verdicts.slabs())
    work.outputs.write_table("conclusions.csv", conclusions)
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
