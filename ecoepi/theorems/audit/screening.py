"""One theorem at some points: a quick screen of all, and the full judge to confirm the suspects.

The screen also scores how near each claim comes to being violated, which is what the search climbs.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ecoepi.errors import InputError
from ecoepi.execution.requests import Request
from ecoepi.expressions.tree import gross_size
from ecoepi.model.model import LAW, Claim
from ecoepi.persistence.reasons import REFUTED, SUPPORTED, UNDECIDED
from ecoepi.theorems.theorem_run import TheoremRun
from ecoepi.theorems.verdicts import Finding, Judge

Result = TypeVar("Result")
# A part of an audit yields what it needs and is sent the records, so that the needs of all the
# theorems can be met together.
Asking = Generator[list[Request], list[np.ndarray], Result]

RARE = 1e-12  # the share of its start that an absent species is given in the equations


@np.errstate(all="ignore")
def _relative_rates(judge: Judge) -> np.ndarray:
    """Over (2, point, species): the least and the most that each invasion rate can be, as shares
    of the gains and losses that make it up.

    A rate that is small only because the species lives slowly is then not taken for a near miss.
    """
    evidence, dynamics = judge.evidence, judge.evidence.dynamics
    points, homes = evidence.points, judge.judgement.invasion_slot[:, : dynamics.species].clip(0)
    rate, slack = judge.findings["invasion_rate"], judge.findings["invasion_rate_allowance"]
    rates = np.array([rate - slack, rate + slack])
    rates, each = rates[..., : dynamics.species], np.arange(len(points))
    rare = RARE * np.where(points == 0, 1.0, points)[:, : dynamics.states]
    for j, slots in enumerate(homes.T):
        levels = evidence.records["level"][each, slots]
        levels = np.where(evidence.absent[each, slots] | ~(np.abs(levels) > 0), rare, levels)
        at, sizes = dynamics.bind(levels.T, points[:, dynamics.states :].T, 1.0), []
        for case in dynamics.cases:
            noise = sum((gross_size(g, at, {}) / levels[:, j]) ** 2 for g in case.diffusion[j])
            sizes.append(gross_size(case.drift[j], at, {}) / levels[:, j] + noise / 2)
        rates[..., j] /= np.fmax(np.mean(sizes, axis=0), np.abs(rates[..., j]))
    return rates


def violations(judge: Judge, claims: list[Claim], findings: list[Finding]) -> np.ndarray:
    """The violation score of each claim, over (point, claim).

    It runs from -1 for a claim that holds amply to 1 for one that fails plainly, and is NaN where
    nothing says how near a failure is. Doubt counts in a claim's favour, or the search would climb
    towards the points that are merely hard to measure.
    """
    (least, most), states, columns = _relative_rates(judge), judge.model.states, []
    for claim, finding in zip(claims, findings, strict=True):
        if is_measured := bool(claim.bound) or claim.kind == LAW:
            near = finding.clarity
        elif lasting := claim.lasting(states):
            named = np.isin(states, lasting)[: most.shape[1]]
            near = -np.fmin.reduce(most[:, named], axis=1, initial=np.nan)
        elif claim.expression:
            near = np.fmax.reduce(least, axis=1)
        else:
            near = (least if claim.kind == "extinct" else -most)[:, states.index(claim.subject)]
        # A verdict overrules a rate that points the other way, as a priority effect's may.
        size = np.fmin(np.abs(near), 1)
        cases = [finding.refuted, finding.supported & (not is_measured)]
        columns.append(np.select(cases, [size, -size], np.clip(near, -1, 1)))
    return np.column_stack(columns)


VERDICTS = (UNDECIDED, SUPPORTED, REFUTED)  # in the order of their numbers in a record
OPEN, HOLDS, FAILS = range(3)
TYPICAL_COST = 2000  # the path-steps of a point's screen, for each step of its first runs


def record_type(claims: int) -> np.dtype:
    """The record of one point. `from_here` says whether a failure shows from its own start."""
    common = [("verdict", "u1"), ("rounds", "u1"), ("from_here", "?")]
    return np.dtype([*common, ("fails", "?", (claims,)), ("violation", "<f8", (claims,))])


@dataclass(frozen=True, kw_only=True)
class Screen(TheoremRun):
    """A theorem's verdict at points that no summary is made of, as an index into VERDICTS.

    Every point gets one that confirms nothing. A suspect then gets one that does.
    """

    thrifty: bool = True
    points: int = 0

    least_steps = 10**9

    @property
    def cost(self) -> int:
        return TYPICAL_COST * self.steps * (2 if self.points else 1)

    @property
    def dtype(self) -> np.dtype:
        return record_type(len(self.claims))

    def compute(self, points: np.ndarray, paths: range) -> np.ndarray:
        records = np.zeros(len(points), self.dtype)
        try:
            verdicts = self.verdicts(points)
        except InputError:  # at some point the equations switch too often for a step
            if len(points) == 1:
                return records[:, None]
            return np.vstack([self.compute(half, paths) for half in np.array_split(points, 2)])
        claims = verdicts.records()
        records["fails"], records["from_here"] = claims["refuted"], claims["from_here"].any(axis=1)
        cases = [claims["refuted"].any(axis=1), claims["supported"].all(axis=1)]
        records["verdict"] = np.select(cases, [FAILS, HOLDS])
        records["violation"] = violations(verdicts.judge, list(self.claims), verdicts.findings)
        records["rounds"] = verdicts.judge.evidence.reruns.max(axis=1)
        return records[:, None]
