"""Have a study's theorems judged, and make the rows of theorems.csv and conclusions.csv."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ecoepi.ensemble.estimates import Summary
from ecoepi.ensemble.step_groups import Grouped
from ecoepi.execution.cache import Extract, point_keys
from ecoepi.execution.cache_index import Keys
from ecoepi.execution.executor import Executor
from ecoepi.execution.requests import Request
from ecoepi.execution.workers import mapped
from ecoepi.io.outputs import Outputs
from ecoepi.io.slabs import SLAB_POINTS, runs_of
from ecoepi.io.zarr_files import ByPoint
from ecoepi.model.printing import unsolved
from ecoepi.persistence.evidence import Evidence
from ecoepi.persistence.fates import Judgement
from ecoepi.persistence.graph_run import GraphRun, graphs_of
from ecoepi.persistence.reasons import NOT_APPLICABLE, REFUTED, SUPPORTED, UNDECIDED, Reason
from ecoepi.persistence.refinement import saved_fields
from ecoepi.persistence.single_run import judged_alone
from ecoepi.stores.summary import too_many_failed
from ecoepi.structure.absence import never_present
from ecoepi.study.points import Grid
from ecoepi.study.study import Study
from ecoepi.theorems.accounts import in_words
from ecoepi.theorems.confirmation import Verdicts
from ecoepi.theorems.theorem_run import TheoremRun, with_only
from ecoepi.theorems.verdicts import Judge


def size_class(study: Study) -> int:
    """Few sizes of study are told apart, so that more points seldom change a cached verdict."""
    tried = len(study.grid) * max(1, len(study.model.theorems))
    return int(100 ** max(2, math.ceil(math.log10(tried) / 2)))


def theorem_run(study: Study, name: str, points: int) -> TheoremRun:
    return TheoremRun.of(study, model=with_only(study.model, name), points=points)


@dataclass(frozen=True)
class TheoremRows:
    """The points of a TheoremRun: a grid's rows, and the further columns that the theorem needs."""

    grid: Grid
    further: np.ndarray

    def __len__(self) -> int:
        return len(self.further)

    def __getitem__(self, index: np.ndarray, /) -> np.ndarray:
        return np.hstack([self.grid[index], self.further[index]])

    def among(self, index: np.ndarray, /) -> "TheoremRows":
        return TheoremRows(self.grid.among(index), self.further[index])


def _questions(study: Study, inputs: Outputs) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each theorem, the `further` columns of its rows, and their keys in the cache."""
    slab, found = Slab(study, inputs), {}
    for name in study.model.theorems:
        rows = theorem_run(study, name, 0).rows(slab.known, slab.holds[name] & ~slab.failed)
        found[name] = rows[:, len(study.grid.columns) :], point_keys(rows)
    return found


def judged(study: Study, points: int, inputs: Outputs, executor: Executor) -> dict[str, Grouped]:
    """Where the cache holds each theorem's verdicts. The workers judge those that it lacks."""
    if not (study.invasion_paths and study.model.theorems):
        return {}
    saved = (name for name, *_ in saved_fields(GraphRun.of(study)))
    graphs, found = graphs_of(study, study.grid, executor).only(*saved), {}
    parts = ((study.among(index), inputs) for index in runs_of(len(study.grid), SLAB_POINTS))
    questions = mapped(executor.pool_for(len(study.grid)), _questions, parts)
    for name in study.model.theorems:
        further, keys = map(
            np.concatenate, zip(*(part.pop(name) for part in questions), strict=True)
        )
        rows = TheoremRows(study.grid, further)
        run = replace(theorem_run(study, name, points), share=further[:, -1].mean())
        request = Request(run, rows, 1, graphs.locate)
        found[name] = Grouped.at(graphs.steps, request, Keys.of(keys), executor)
    executor.fill([index for grouped in found.values() for index in grouped.indexes])
    return found


@dataclass
class Slab:
    """A study of some points, with their part of the summary, and the cached verdicts on them."""

    study: Study
    inputs: Outputs
    cached: Mapping[str, Extract] = field(default_factory=dict)

    @cached_property
    def index(self) -> np.ndarray:
        return np.arange(len(self.study.grid))

    @cached_property
    def summary(self) -> Summary:
        grid = self.study.grid
        return ByPoint(self.inputs.store("summary.zarr"), grid.dims, grid.numbers)

    @cached_property
    def claims(self) -> dict[str, np.ndarray]:
        """For each theorem, CLAIM records over (point, claim)."""
        claims = {name: found.read()["claims"][:, 0] for name, found in self.cached.items()}
        claims = claims or {name: self._alone(name) for name in self.study.model.theorems}
        for records in claims.values():
            records["supported"] &= ~self.failed[:, None]
        return claims

    @cached_property
    def known(self) -> dict[str, np.ndarray]:
        grid, model = self.study.grid, self.study.model
        known = model.with_thresholds(grid.values(grid.coordinates(self.index)))
        known.update({name: self.summary[name] for name in model.thresholds})
        return known

    @cached_property
    def holds(self) -> dict[str, np.ndarray]:
        model, everywhere = self.study.model, np.ones(len(self.index), bool)
        return {name: model.applies(name, self.known) & everywhere for name in model.theorems}

    @cached_property
    def failed(self) -> np.ndarray:
        return too_many_failed(self.study, self.summary)

    @cached_property
    def never(self) -> np.ndarray:
        """Over (point, species): those that stay at 0, so that no theorem applies."""
        study = self.study
        return never_present(study.model.dynamics, study.grid[self.index], study.t_end)

    @cached_property
    def _single_run(self) -> tuple[Evidence, Judgement]:
        return judged_alone(self.study, self.summary, self.study.grid[self.index])

    def _alone(self, name: str) -> np.ndarray:
        """The records of a study without community runs, which simulates nothing for them."""
        spread = self.summary["final_q95"] - self.summary["final_q05"]
        judge = Judge(with_only(self.study.model, name), self.known, spread, *self._single_run)
        return Verdicts(judge, self.holds[name] & ~self.failed).records()

    def unsolved(self, name: str) -> dict[str, np.ndarray]:
        """For each of a theorem's formulas that lacks a value, the points where that matters.

        A conclusion needs a value only where the conditions hold.
        """
        model, holds = self.study.model, self.holds[name]
        theorem = model.theorems[name]
        found = {k: u & holds for k, u in unsolved(model, theorem.formulas, self.known).items()}
        found |= {k: u & ~holds for k, u in unsolved(model, theorem.conditions, self.known).items()}
        return {text: where for text, where in found.items() if where.any()}

    def verdict(self, name: str, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The verdict on a theorem's `chosen` claims together."""
        records = self.claims[name][:, chosen]
        cases = {
            NOT_APPLICABLE: ~self.holds[name] | self.never.any(axis=1),
            REFUTED: records["refuted"].any(axis=1),
            SUPPORTED: records["supported"].all(axis=1),
        }
        words = np.array([*cases, UNDECIDED], object)
        return np.asarray(words[np.select([*cases.values()], range(3), 3)])

    def _evidence(self, name: str, chosen: np.ndarray, verdict: np.ndarray) -> np.ndarray:
        study, states, holds = self.study, self.study.model.states, self.holds[name]
        texts = np.full(len(verdict), "", object)
        for k in chosen.tolist():
            records, claim = self.claims[name][:, k], study.model.theorems[name].claims[k]
            is_shown = np.where(verdict == REFUTED, records["refuted"], verdict == SUPPORTED)
            is_open = (verdict == UNDECIDED) & ~records["supported"]
            shown = np.flatnonzero(is_shown | is_open)
            parts = (u[shown].tolist() for u in (records["account"], *self._fates))
            told = [in_words(claim, states, *part) for part in zip(*parts, strict=True)]
            words = np.array(told, object)
            if study.model.finite_series:
                words[:] = Reason.SERIES_ENDS.text
            elif not study.invasion_paths:
                words[is_open[shown]] += "; set invasion: true"
            else:
                words[(is_open & records["unconfirmed"])[shown]] += "; but that was not confirmed"
            texts[shown] += words + ". "
        texts[:] = [text.removesuffix(". ") for text in texts]
        texts[self.failed] = "too many paths failed; see failed_paths"
        for j in np.flatnonzero(self.never.any(axis=0))[::-1]:
            texts[self.never[:, j]] = f"{states[j]} stays at 0"
        texts[~holds] = "its conditions do not hold"
        for text, where in self.unsolved(name).items():
            texts[where & ~holds] = "its conditions are not known to hold, as " + text.format("")
        return texts

    @cached_property
    def _fates(self) -> tuple[np.ndarray, np.ndarray]:
        return self.summary["fate"], self.summary[self.study.result_name("reason")]

    def table(self, by_conclusion: bool) -> pd.DataFrame:
        """The rows of conclusions.csv or of theorems.csv, with all those of a point together."""
        study, labels, verdicts, evidence = self.study, [], [], []
        for name, theorem in study.model.theorems.items():
            typed = study.model.file.theorems[name].then if by_conclusion else [""]
            places = np.array([claim.conclusion * by_conclusion for claim in theorem.claims])
            for place, text in enumerate(typed):
                labels.append((name, text))
                verdicts.append(self.verdict(name, chosen := np.flatnonzero(places == place)))
                evidence.append(self._evidence(name, chosen, verdicts[-1]))
        names, texts = np.tile(np.array(labels, object).reshape(-1, 2).T, len(self.index))
        points = self.index.repeat(len(labels))
        columns = study.grid.places(points) | {"theorem": names}
        columns |= {study.result_name("conclusion"): texts} if by_conclusion else {}
        found = {"verdict": verdicts, "evidence": evidence}
        return pd.DataFrame(
            columns | {k: np.array(v, object).T.ravel() for k, v in found.items()}, points
        )
