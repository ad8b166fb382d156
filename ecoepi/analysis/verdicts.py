"""Judge each theorem at each point. A refutation must clear a far higher bar than support."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecoepi.analysis.estimates import Summary, allowance
from ecoepi.analysis.fate import (
    BISTABLE,
    EXTINCT,
    ORDINARY,
    PERSISTENT,
    UNDECIDED,
    Standard,
    decide_fates,
    is_level,
    is_trustworthy,
    sound_paths,
    stays_at_zero,
)
from ecoepi.model.expression import evaluate
from ecoepi.model.model import Claim
from ecoepi.study.study import Study

NOT_APPLICABLE, SUPPORTED, REFUTED = "not_applicable", "supported", "refuted"
CONCLUSION_HOLDS, CLARITY = "conclusion holds", "how clear"  # no axis can have these names
FALSE_REFUTATION = 1e-4  # the chance allowed to sampling error, over a whole study
TOLERANCE = 0.02  # of a bound, by which it may be missed
MOST_UNCERTAINTY = 0.2  # of a bound, for an estimate near it to count as support


@dataclass(frozen=True)
class Finding:
    """One claim at every point."""

    supported: np.ndarray
    refuted: np.ndarray
    clarity: np.ndarray  # larger where a refutation is plainer
    evidence: Callable[[int], str]


class Judge:
    def __init__(self, study: Study, summary: Summary, index: np.ndarray) -> None:
        """`summary` is that of the grid's points in `index`."""
        self.study, self.summary, self.model = study, summary, study.model
        self.coordinates = study.grid.coordinates(index)
        self.values = study.grid.values(self.coordinates)
        claims = sum(len(theorem.claims) for theorem in self.model.theorems.values())
        chance = FALSE_REFUTATION / (len(study.grid) * max(claims, 1))
        self.strict = Standard(chance, transients=4, e_folds=5, level_change=0.05)
        self.fate = summary["fate"]
        self.zero = stays_at_zero(study, summary)
        self.trusted = is_trustworthy(study, summary, study.grid[index])[:, 0]
        # While any species is still on its way, what the others do may be a transient.
        settled = (self.fate != UNDECIDED).all(axis=1) & (study.invasion_paths > 0)
        strict = decide_fates(study, summary, study.grid[index], self.strict)
        self.certain = np.where(settled[:, None] & (strict == self.fate), strict, UNDECIDED)
        self.settled = settled

    def describe(self, j: int, i: int) -> str:
        s, name = self.summary, self.model.states[j]
        parts = [f"growth rate {s['drift_rate'][i, j]:.4g} ± {s['drift_rate_se'][i, j]:.2g}"]
        if np.isfinite(rate := s["invasion_rate"][i, j]):
            parts.insert(0, f"invasion rate {rate:.4g} ± {s['invasion_rate_se'][i, j]:.2g}")
        text = f"{name} is {self.fate[i, j]} ({', '.join(parts)})"
        if self.fate[i, j] != UNDECIDED:
            return text
        if s["failed_paths"][i]:
            text += f", and {s['failed_paths'][i]} paths failed"
        if not self.study.invasion_paths:
            return text + "; set invasion: true"
        return text + f"; try t_end {s['t_end_needed'][i, j]:g}"

    def fate_claim(self, claim: Claim) -> Finding:
        j = self.model.states.index(claim.state)
        opposite = EXTINCT if claim.kind == PERSISTENT else PERSISTENT
        rates = (np.abs(self.summary[name][:, j]) for name in ("invasion_rate", "drift_rate"))

        def evidence(i: int) -> str:
            unsure = self.fate[i, j] == opposite != self.certain[i, j]
            doubt = ", but not beyond doubt; run longer" if unsure else ""
            return f"{claim.kind}({claim.state}): {self.describe(j, i)}{doubt}"

        supported, refuted = self.fate[:, j] == claim.kind, self.certain[:, j] == opposite
        return Finding(supported, refuted, np.fmax(*rates), evidence)

    def limit(self, kind: str, j: int, strict: bool) -> tuple[np.ndarray, np.ndarray]:
        """The long-run value of a measure and its allowance, which is NaN where unsettled."""
        study, s = self.study, self.summary
        standard, fate = (self.strict, self.certain) if strict else (ORDINARY, self.fate)
        name, paths = "drift_rate" if kind == "growth_rate" else kind, sound_paths(study, s)
        value = s[name][:, j]
        slack = allowance(s, name, paths, standard.chance, standard.transients)[:, j]
        if j >= len(self.model.species):
            known = (
                is_level(study, s, standard)[:, j] & self.trusted & (self.settled | (not strict))
            )
            return value, np.where(known, slack, np.nan)
        # A persistent species grows at rate 0 in the long run, and an extinct one averages 0.
        measured, zero = (EXTINCT, PERSISTENT) if kind == "growth_rate" else (PERSISTENT, EXTINCT)
        known = fate[:, j] == measured
        if kind == "growth_rate" and not strict:  # a population may grow without bound
            known |= self.trusted & (value > slack) & (value * study.window > 2 * standard.e_folds)
        if kind == "time_average" and strict:  # heavy tails make the standard error too small
            known &= s["time_average_se"][:, j] * np.sqrt(paths[:, 0]) < 0.5 * value
        is_zero = fate[:, j] == zero
        return np.where(is_zero, 0.0, value), np.select([is_zero, known], [0.0, slack], np.nan)

    def bound_claim(self, claim: Claim) -> Finding:
        assert claim.bound
        j = self.model.states.index(claim.state)
        bound = evaluate(claim.bound, self.model.with_thresholds(self.values)) + 0 * self.zero[:, 0]
        value, slack = self.limit(claim.kind, j, strict=False)
        strict_value, strict_slack = self.limit(claim.kind, j, strict=True)
        scale = np.where(np.isfinite(bound), np.abs(bound), 0.0)
        tolerance = TOLERANCE * scale + 1e-12

        def excess(estimate: np.ndarray) -> np.ndarray:
            gap = estimate - bound
            return {"<": gap, ">": -gap, "=": np.abs(gap), "!": -np.abs(gap)}[claim.relation[0]]

        if j >= len(self.model.species):  # a variable's bound may be 0, which sets no scale
            scale = np.maximum(scale, (self.summary["final_q95"] - self.summary["final_q05"])[:, j])
        with np.errstate(all="ignore"):
            supported = excess(value) + slack < 0
            if claim.relation != "!=":
                near = (excess(value) <= tolerance + slack) & (slack <= MOST_UNCERTAINTY * scale)
                supported |= near
            refuted = ~supported & (excess(strict_value) > 2 * tolerance + strict_slack)
            clarity = excess(value) / (scale + np.abs(value))

        def evidence(i: int) -> str:
            stated = f"{claim.kind}({claim.state}) {claim.relation} {bound[i]:.5g}"
            if np.isnan(slack[i]) and self.fate[i, j]:
                return f"{stated}: {self.describe(j, i)}"
            if np.isnan(slack[i]):
                return f"{stated}: not settled; run longer"
            return f"{stated}: found {value[i]:.5g}, tolerance {tolerance[i] + slack[i]:.2g}"

        decided = self.fate[:, j] != BISTABLE
        return Finding(supported & decided, refuted & decided, clarity, evidence)

    def table(self, name: str) -> pd.DataFrame:
        """The rows of theorems.csv, with the columns CONCLUSION_HOLDS and CLARITY besides."""
        claims = self.model.theorems[name].claims
        findings = [(self.bound_claim if c.bound else self.fate_claim)(c) for c in claims]
        refuted = np.array([finding.refuted for finding in findings])
        supported = np.array([finding.supported for finding in findings])
        holds = self.model.applies(name, self.values)
        verdict = np.select(
            [~holds | self.zero.any(axis=1), refuted.any(axis=0), supported.all(axis=0)],
            [NOT_APPLICABLE, REFUTED, SUPPORTED],
            UNDECIDED,
        )
        evidence = np.full(len(verdict), "its conditions do not hold", object)
        for i in np.flatnonzero(holds).tolist():
            if verdict[i] == NOT_APPLICABLE:
                evidence[i] = f"{self.model.states[self.zero[i].argmax()]} stays at 0"
                continue
            shown = {REFUTED: refuted, UNDECIDED: ~supported, SUPPORTED: supported}[verdict[i]][
                :, i
            ]
            evidence[i] = ". ".join(
                f.evidence(i) for f, s in zip(findings, shown, strict=True) if s
            )
        about_fate = [claim.bound is None for claim in claims]
        true = (supported[about_fate] if any(about_fate) else supported).all(axis=0)
        clarity = np.where(refuted, [finding.clarity for finding in findings], 0).max(axis=0)
        return pd.DataFrame(self.coordinates, columns=self.study.grid.names).assign(
            theorem=name,
            verdict=verdict,
            evidence=evidence,
            **{CONCLUSION_HOLDS: true, CLARITY: clarity},
        )
