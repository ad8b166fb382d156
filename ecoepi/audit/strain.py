"""How near each claim comes to failing at a point. That is what the search climbs."""

import numpy as np

from ecoepi.analysis.findings import home_slots
from ecoepi.analysis.verdicts import Finding, Judge
from ecoepi.audit.margins import gross_size
from ecoepi.model.model import STATIONARY, Claim

RARE = 1e-12  # the share of its start that an absent species is given in the equations


@np.errstate(all="ignore")
def _relative_rates(judge: Judge) -> np.ndarray:
    """Over (2, point, species): the least and the most that each invasion rate can be, as shares
    of the gains and losses that make it up.

    A rate that is small only because the species lives slowly is then not taken for a near miss.
    """
    evidence, dynamics = judge.evidence, judge.evidence.dynamics
    points, homes = evidence.points, np.maximum(home_slots(evidence, judge.judgement), 0)
    rates = judge.findings["rate"] + np.multiply.outer([-1, 1], judge.findings["rate_allowance"])
    rates, each = rates[..., : dynamics.species], np.arange(len(points))
    rare = RARE * np.where(points == 0, 1.0, points)[:, : dynamics.states]
    for j, slots in enumerate(homes.T):
        levels = evidence.records["level"][each, slots]
        levels = np.where(evidence.absent[each, slots] | ~(np.abs(levels) > 0), rare, levels)
        at, sizes = dynamics.bind(levels.T, points[:, dynamics.states :].T, 1.0), []
        for own in dynamics.cases:
            noise = sum((gross_size(g, at, {}) / levels[:, j]) ** 2 for g in own.diffusion[j])
            sizes.append(gross_size(own.drift[j], at, {}) / levels[:, j] + noise / 2)
        rates[..., j] /= np.fmax(np.mean(sizes, axis=0), np.abs(rates[..., j]))
    return rates


def strains(judge: Judge, claims: list[Claim], findings: list[Finding]) -> np.ndarray:
    """The strain of each claim, over (point, claim).

    It runs from -1 for a claim that holds amply to 1 for one that fails plainly, and is NaN where
    nothing says how near a failure is. Doubt counts in a claim's favour, or the search would climb
    towards the points that are merely hard to measure.
    """
    (least, most), states, columns = _relative_rates(judge), judge.model.states, []
    for claim, finding in zip(claims, findings, strict=True):
        if claim.bound:
            near = finding.clarity
        elif claim.kind == STATIONARY:
            near = -np.fmin.reduce(most, axis=1)
        elif claim.expression:
            near = np.fmax.reduce(least, axis=1)
        else:
            near = (least if claim.kind == "extinct" else -most)[:, states.index(claim.subject)]
        # A verdict overrules a rate that points the other way, as a priority effect's may.
        size = np.fmin(np.abs(near), 1)
        cases = [finding.refuted, finding.supported & (not claim.bound)]
        columns.append(np.select(cases, [size, -size], np.clip(near, -1, 1)))
    return np.column_stack(columns)
