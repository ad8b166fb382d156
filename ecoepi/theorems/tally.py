"""The verdicts over a whole study: the table, an overview, and each clearest counterexample."""

import textwrap
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ecoepi.errors import counted
from ecoepi.execution.by_point import ByWorkers, Part
from ecoepi.execution.cache import Extract
from ecoepi.execution.work import Work
from ecoepi.io.files import file_stems
from ecoepi.io.outputs import Outputs
from ecoepi.model.model import LAW, Model
from ecoepi.model.printing import warning
from ecoepi.persistence.reasons import NOT_APPLICABLE, REFUTED, SUPPORTED, UNDECIDED
from ecoepi.study.standalone import MODEL_FILE, model_text, study_text
from ecoepi.study.study import Study
from ecoepi.theorems.tables import Slab, judged, size_class

COUNTS = ("applies", SUPPORTED, UNDECIDED, REFUTED, "true_region", "covered")
TABLES = ("theorems.csv", "conclusions.csv")
UNSOLVED = "unsolved "  # starts the name of a fact, before a warning's text


def evidence_for(model: Model) -> list[str]:
    """The analyses that a counterexample's study asks for."""
    return [*["density"] * model.claims_a_law, "paths", "survival", "time_averages"]


def _tabulated(study: Study, inputs: Outputs, cached: Mapping[str, Extract]) -> Part:
    """A theorem's fact has a bit for each of COUNTS, and then one if it was not judged in full."""
    slab, facts = Slab(study, inputs, cached), dict[str, np.ndarray]()
    for name, theorem in study.model.theorems.items():
        verdict, records = slab.verdict(name), slab.claims[name]
        # Where a theorem claims fates, the region of its truth is that of those fates.
        about_fate = np.array(
            [claim.bound is None and claim.kind != LAW for claim in theorem.claims]
        )
        counted = records[:, about_fate | ~about_fate.any()]
        applies, true = verdict != NOT_APPLICABLE, counted["supported"].all(axis=1)
        cases = [applies, *(verdict == word for word in COUNTS[1:4]), true, true & applies]
        cases.append(counted["untried"].any(axis=1) & ~slab.holds[name])
        facts[f"counts {name}"] = np.packbits(cases, axis=0, bitorder="little")[0]
        if (verdict == REFUTED).any():
            clarity = np.where(records["refuted"], records["clarity"], 0)
            facts[f"clarity {name}"] = np.nan_to_num(clarity, posinf=np.inf).max(axis=1)
        for text, where in slab.unsolved(name).items():
            facts[UNSOLVED + text] = facts.get(UNSOLVED + text, False) | where
    tables = {name: slab.table(by_conclusion=name == TABLES[1]) for name in TABLES}
    return Part(tables=tables, facts=facts)


class Tally:
    """Counts the verdicts, from the facts that `_tabulated` gives."""

    def __init__(self, study: Study, facts: Mapping[str, np.ndarray]) -> None:
        self.study, self.counts = study, dict[str, list[int]]()
        self.refuted: dict[str, np.ndarray] = {}  # the coordinates of those points
        self.clearest: dict[str, np.ndarray] = {}  # and of the one with the plainest refutation
        self.untried: set[str] = set()  # theorems whose conclusions were not judged everywhere
        self.unsolved = {
            text.removeprefix(UNSOLVED): int(where.sum())
            for text, where in facts.items()
            if text.startswith(UNSOLVED) and where.any()
        }
        for name in study.model.theorems:
            cases = [facts[f"counts {name}"] >> bit & 1 for bit in range(len(COUNTS) + 1)]
            *self.counts[name], untried = (int(np.count_nonzero(case)) for case in cases)
            self.untried |= {name} if untried else set()
            if len(refuted := np.flatnonzero(cases[COUNTS.index(REFUTED)])):
                self.refuted[name] = study.grid.coordinates(refuted)
                self.clearest[name] = self.refuted[name][facts[f"clarity {name}"][refuted].argmax()]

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
                example = grid.describe(self.clearest[name])
            rows.append([name, *shown, covered / shown[-1] if known else np.nan, where, example])
        columns = ["theorem", *COUNTS[:-1], "coverage", "refuted_within", "clearest_counterexample"]
        return pd.DataFrame(rows, columns=columns)

    def counterexample(self, name: str) -> Study:
        """A study of the one point at which a theorem fails most plainly."""
        grid = self.study.grid
        place = self.clearest[name][None]
        given = {*grid.base, *grid.varied}
        values = {key: float(value[0]) for key, value in grid.values(place).items() if key in given}
        analyses, study = evidence_for(self.study.model), self.study.at(values)
        return replace(
            study, analyses=analyses, step_check=1, refine=0, captions=True, uncertain=None
        )


def judge_theorems(work: Work) -> None:
    outputs = ByWorkers(work, TABLES, points := size_class(work.study))
    verdicts = judged(outputs.study, points, work.inputs, work.executor)

    def inputs(index: np.ndarray) -> tuple[Outputs, dict[str, Extract]]:
        return work.inputs, {name: grouped.locate(index) for name, grouped in verdicts.items()}

    tally = Tally(work.study, outputs.tabulate(_tabulated, inputs))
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
