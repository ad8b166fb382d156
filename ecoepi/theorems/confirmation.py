"""Give the theorems their verdicts at some points: ask for more evidence where one is open, and
confirm every refutation before it is believed."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ecoepi.ensemble.estimates import Summary
from ecoepi.execution.requests import Records
from ecoepi.expressions.tree import Node
from ecoepi.model.printing import unsolved
from ecoepi.persistence.reasons import NOT_APPLICABLE, REFUTED, SUPPORTED, UNDECIDED, Reason
from ecoepi.persistence.refinement import Refinement
from ecoepi.persistence.single_run import judged_alone
from ecoepi.stores.summary import too_many_failed
from ecoepi.study.study import Study
from ecoepi.theorems.further_runs import Averaging, Coupling, Outset
from ecoepi.theorems.verdicts import Finding, Judge

# Extra columns of a trial's table. Their names have spaces, so no axis can clash with them.
CONCLUSION_HOLDS, UNTRIED, CLARITY = "conclusion holds", "not tried", "how clear"
FALSE_REFUTATION = 1e-4  # the chance allowed to sampling error, over a whole study

Findings = Mapping[str, list[Finding]]


class Verdicts:
    """The verdicts of all of a model's theorems at some points. Making one does all its runs."""

    pilots = True

    def __init__(self, study: Study, summary: Summary, index: np.ndarray, records: Records) -> None:
        """`summary` is that of the grid's points in `index`."""
        self.study, self.model, points = study, study.model, study.grid[index]
        self.places = study.grid.places(index)
        values = self.model.with_thresholds(study.grid.values(study.grid.coordinates(index)))
        self.holds = {name: self.model.applies(name, values) for name in self.model.theorems}
        self.unsolved = {name: self._unsolved(name, values) for name in self.model.theorems}
        self.failed = too_many_failed(study, summary)
        refinement = (
            Refinement(study, points, records, self.pilots) if study.invasion_paths else None
        )
        known = (
            (refinement.evidence, refinement.judgement)
            if refinement
            else judged_alone(study, summary, points)
        )
        self.judge = Judge(self.model, values, summary["final_q95"] - summary["final_q05"], *known)
        self.zero = self.judge.judgement.reason == Reason.STAYS_AT_ZERO
        self.findings = self._findings()
        # Whether each claim is refuted beyond doubt, over (claim, point).
        self.confirmed = {name: np.zeros_like(self._refuted(name)) for name in self.findings}
        self.averagings: dict[Node, Averaging] = {}
        if refinement:
            self._try(refinement)

    def _try(self, refinement: Refinement) -> None:
        refinement.settle()
        self._update(refinement)
        self._settle(refinement)
        self._confirm(refinement, len(self.study.grid))

    def _unsolved(self, name: str, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """For each of a theorem's formulas that lacks a value, the points where that matters.

        A conclusion needs a value only where the conditions hold.
        """
        theorem, holds = self.model.theorems[name], self.holds[name]
        found = {k: u & holds for k, u in unsolved(self.model, theorem.formulas, values).items()}
        found |= {
            k: u & ~holds for k, u in unsolved(self.model, theorem.conditions, values).items()
        }
        return {text: where for text, where in found.items() if where.any()}

    def _findings(self) -> Findings:
        return {name: self.judge.of(theorem) for name, theorem in self.model.theorems.items()}

    def _update(self, refinement: Refinement) -> None:
        averages = {node: averaging.average for node, averaging in self.averagings.items()}
        self.judge = replace(
            self.judge,
            evidence=refinement.evidence,
            judgement=refinement.judgement,
            averages=averages,
        )
        self.findings = self._findings()

    def _applies(self, name: str) -> np.ndarray:
        return self.holds[name] & ~self.zero.any(axis=1) & ~self.failed

    def _refuted(self, name: str) -> np.ndarray:
        return np.array([finding.refuted for finding in self.findings[name]]) & self._applies(name)

    def _settle(self, refinement: Refinement) -> None:
        """Ask for more runs until no open claim can get any.

        The loop ends, because every run can be repeated only `settle` times.
        """
        outset = Outset.of(refinement)
        coupling = Coupling(outset)
        self.judge = replace(self.judge, merged=coupling.merged)
        while True:
            unclear = np.zeros((2, *refinement.judgement.present.shape), bool)
            averages: dict[Node, np.ndarray] = {}
            coupling_run = np.zeros(len(self.failed), bool)
            for name, findings in self.findings.items():
                is_open = self._applies(name) & ~self._refuted(name).any(axis=0)
                for finding in findings:
                    unclear |= finding.unclear & is_open[:, None, None]
                    coupling_run |= finding.needs_coupling & is_open
                    _gather(averages, finding.averages_unclear, is_open)
            for node in averages.keys() - self.averagings.keys():
                self.averagings[node] = Averaging(outset, self.judge.values, node)
            ran = [self.averagings[node].improve(where) for node, where in averages.items()]
            ran.append(coupling.improve(coupling_run))
            if not refinement.another_round(np.asarray(unclear.any(axis=(0, 3))), unclear) | any(
                ran
            ):
                return
            self._update(refinement)

    def _confirm(self, refinement: Refinement, points: int) -> None:
        """Repeat on fresh noise the community runs on which refutations rest, and set `confirmed`.

        A false refutation then needs two independent errors, so their chances multiply. The second
        chance is set low enough for a study with that many `points`.
        """
        suspected = {name: self._refuted(name) for name in self.findings}
        grounds = np.zeros(refinement.efforts.shape, bool)
        averages: dict[Node, np.ndarray] = {}
        for name, findings in self.findings.items():
            for finding, where in zip(findings, suspected[name], strict=True):
                grounds |= finding.grounds & where[:, None]
                _gather(averages, finding.averages_used, where)
        if not grounds.any():
            return
        claims = points * sum(map(len, self.findings.values()))
        refinement.confirm(
            grounds, chance := FALSE_REFUTATION / claims / refinement.evidence.chance.max()
        )
        for node in (node for node in averages if node in self.averagings):
            self.averagings[node].confirm(averages[node], chance)
        first, touched = self.findings, grounds.any(axis=1)
        self._update(refinement)
        self.confirmed = {name: suspected[name] & self._refuted(name) for name in suspected}
        # Support needs both runs as well, so that nothing is refuted once and then called true.
        self.findings = {
            name: [
                replace(new, supported=new.supported & (old.supported | ~touched))
                for old, new in zip(first[name], findings, strict=True)
            ]
            for name, findings in self.findings.items()
        }

    def table(self, name: str) -> pd.DataFrame:
        """The rows of theorems.csv, with the columns CONCLUSION_HOLDS, UNTRIED and CLARITY too."""
        findings, refuted = self.findings[name], self.confirmed[name]
        supported = np.array([finding.supported for finding in findings]) & ~self.failed
        verdict = np.select(
            [~self.holds[name] | self.zero.any(axis=1), refuted.any(axis=0), supported.all(axis=0)],
            [NOT_APPLICABLE, REFUTED, SUPPORTED],
            UNDECIDED,
        )
        shown = {REFUTED: refuted, UNDECIDED: ~supported, SUPPORTED: supported}
        evidence = np.full(len(verdict), "its conditions do not hold", object)
        for text, where in self.unsolved[name].items():
            evidence[where] = "its conditions are not known to hold, as " + text.format("")
        for i in np.flatnonzero(self.holds[name]).tolist():
            if verdict[i] == NOT_APPLICABLE:
                evidence[i] = f"{self.model.states[self.zero[i].argmax()]} stays at 0"
            elif self.failed[i]:
                evidence[i] = "too many paths failed; see failed_paths"
            else:
                evidence[i] = ". ".join(
                    finding.evidence(i) + self._caveat(finding, verdict[i], i)
                    for finding, show in zip(findings, shown[verdict[i]][:, i], strict=True)
                    if show
                )
        about_fate = [claim.bound is None for claim in self.model.theorems[name].claims]
        counted = np.array(about_fate) | (not any(about_fate))
        true = supported[counted].all(axis=0)
        # The runs that only a claim needs are made only where its theorem applies.
        lacking = np.array([_lacks_runs(finding) for finding in findings]) & ~self.holds[name]
        clarity = np.where(refuted, [finding.clarity for finding in findings], 0).max(axis=0)
        return pd.DataFrame(self.places, index=range(len(verdict))).assign(
            theorem=name,
            verdict=verdict,
            evidence=evidence,
            **{CONCLUSION_HOLDS: true, UNTRIED: lacking[counted].any(axis=0), CLARITY: clarity},
        )

    def _caveat(self, finding: Finding, verdict: str, i: int) -> str:
        if verdict != UNDECIDED:
            return ""
        if not self.study.invasion_paths:
            return "; set invasion: true"
        return "; but that was not confirmed" if finding.refuted[i] else ""


def _gather(
    total: dict[Node, np.ndarray], more: Mapping[Node, np.ndarray], points: np.ndarray
) -> None:
    for node, where in more.items():
        if (where := where & points[:, None]).any():
            total[node] = total.get(node, False) | where


def _lacks_runs(finding: Finding) -> np.ndarray:
    asked = (where.any(axis=1) for where in finding.averages_unclear.values())
    return np.any([finding.needs_coupling & ~finding.supported, *asked], axis=0)
