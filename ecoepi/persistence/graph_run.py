"""The invasion graph at each point, as the record of a run.

A worker takes its points through all their rounds, and hands back one record for each. The summary,
the boundaries, the verdicts and the report all read that record, and measure no rate of their own.
"""

from dataclasses import dataclass, replace

import numpy as np

from ecoepi.ensemble.step_groups import Grouped
from ecoepi.execution.executor import Executor
from ecoepi.execution.requests import Points, Request
from ecoepi.persistence.effort import Plan
from ecoepi.persistence.evidence import Evidence, Interval
from ecoepi.persistence.fates import Judgement, only_accumulates
from ecoepi.persistence.reasons import FINDING
from ecoepi.persistence.refinement import Refinement, saved_fields
from ecoepi.persistence.stable_states import MOST_STATES, are_distinct
from ecoepi.structure.faces import NO_FACE, as_bits, as_members, least_faces, starts_on_face
from ecoepi.study.study import Study

REPORTED_CHANCE = 0.025  # one-sided, for the 95% intervals of the tables
INVASION = [name for name in FINDING.names or () if not name.startswith("evidence")]


@dataclass(frozen=True)
class GraphRun(Plan):
    """A record has the point's `findings` for each state, its `laws`, and the runs behind them.

    The laws are the graph's vertices, over (slot, stable state). Each has the species that are
    `absent` from it, and their rates. `is_attractor` says that none of those is known to invade.
    """

    @property
    def cost(self) -> int:
        """Pilot runs save about as much as the usual rounds add."""
        return self.most_faces * self.community_run().cost * self.usual_rounds

    @property
    def dtype(self) -> np.dtype:
        n, slots = self.stepper.dynamics.states, self.most_faces
        rates = [(name, "<f8", (n,)) for name in Interval._fields]
        law = [("exists", "?"), ("is_attractor", "?"), ("absent", "<i8"), ("rated", "?", (n,))]
        laws = "laws", [*law, *rates], (slots, MOST_STATES)
        return np.dtype([("findings", FINDING, (n,)), laws, *saved_fields(self)])

    def compute(self, points: np.ndarray, paths: range) -> np.ndarray:
        graphs: np.ndarray = np.zeros(len(points), self.dtype)
        refinement = self._settled(points)
        refinement.save(graphs)
        graphs["findings"] = findings_of(refinement.evidence, refinement.judgement)
        _list_laws(refinement, graphs["laws"][:, : refinement.efforts.shape[1]])
        if (never := refinement.evidence.faces.never).any():
            self._add_newcomers(points, never, graphs["findings"])
        return graphs[:, None]

    def _settled(self, points: np.ndarray) -> Refinement:
        refinement = Refinement(self, points)
        refinement.settle()
        return refinement

    def _add_newcomers(self, points: np.ndarray, never: np.ndarray, findings: np.ndarray) -> None:
        """Give a species that stays at 0 the invasion rate that it has if it starts above 0."""
        dynamics = self.stepper.dynamics
        least = least_faces(dynamics, points, self.t_end, np.zeros_like(never))
        for j in np.flatnonzero((never & least.any(axis=2)).any(axis=0)):
            index = np.flatnonzero(never[:, j] & least[:, j].any(axis=1))
            others = never[index] & ~least[index, j]
            starts = starts_on_face(dynamics, points[index], np.zeros_like(others), others)[0]
            refinement = self._settled(starts)
            found = findings_of(refinement.evidence, refinement.judgement)
            for name in INVASION:
                findings[name][index, j] = found[name][:, j]


@np.errstate(invalid="ignore")
def _is_shown(evidence: Evidence) -> np.ndarray:
    """A rate is withheld if it may be off by more than the fastest rate in its run."""
    unknown = np.maximum(*evidence.doubts("rate")) > evidence.records["fastest"][..., None]
    return ~unknown | (evidence.records["absorbed"] == 1)


def _reported_rates(evidence: Evidence) -> Interval:
    rate, is_shown = evidence.interval("rate", REPORTED_CHANCE), _is_shown(evidence)
    return rate._replace(value=np.where(is_shown & ~evidence.records["split"], rate.value, np.nan))


@np.errstate(invalid="ignore")
def findings_of(evidence: Evidence, judgement: Judgement) -> np.ndarray:
    """The FINDING records, over (point, state)."""
    findings, records = np.zeros(judgement.reason.shape, FINDING), evidence.records
    absent = evidence.faces.absent | as_bits(evidence.faces.never)[:, None]
    point, state = np.indices(findings.shape)
    findings["evidence_reason"] = judgement.reason
    findings["evidence_community"] = absent[point, judgement.named]
    findings["evidence_rounds"] = evidence.reruns.max(axis=1, keepdims=True)
    at = point, judgement.named, state
    has_rate = (evidence.absent | records["fading"] | records["growing"])[at]
    has_rate &= _is_shown(evidence)[at]
    for part, values in zip(("", "_low", "_high"), evidence.interval("rate"), strict=True):
        findings["evidence_deciding_rate" + part] = np.where(has_rate, values[at], np.nan)

    rate, slot = _reported_rates(evidence), judgement.invasion_slot
    allowance = np.maximum(rate.high - rate.value, rate.value - rate.low)
    parts = {"": rate.value, "_se": records["rate_se"], "_allowance": allowance}
    for part, values in parts.items():
        findings["invasion_rate" + part] = np.where(slot < 0, np.nan, values[point, slot, state])
    findings["invasion_paths"] = (records["paths"] * records["valid"])[point, slot] * (slot >= 0)
    findings["rare_set"] = absent[point, slot] * (slot >= 0)
    return findings


def _list_laws(refinement: Refinement, laws: np.ndarray) -> None:
    """A community that loses a resident has no law, and one whose states mix has only one."""
    evidence, judgement = refinement.evidence, refinement.judgement
    lasts = (judgement.limit_face == np.arange(laws.shape[1])) & evidence.records["valid"]
    distinct = are_distinct(refinement.separate)
    several = distinct[..., 1:].any(axis=2)
    laws["exists"] = lasts[..., None] & distinct
    laws["is_attractor"] = (judgement.voice != NO_FACE)[..., None]
    laws["absent"] = (evidence.faces.absent | as_bits(evidence.faces.never)[:, None])[..., None]
    accumulating = as_members(as_bits(only_accumulates(evidence)), evidence.dynamics.states)
    laws["rated"] = (evidence.absent & ~accumulating[:, None])[:, :, None]
    for number in range(MOST_STATES if several.any() else 1):
        records = np.where(several, refinement.separate[..., number], evidence.records)
        rate = _reported_rates(replace(evidence, records=records))
        for name, values in rate._asdict().items():
            laws[name][:, :, number] = values
    laws[~laws["exists"]] = 0


def graphs_of(study: Study, points: Points, executor: Executor) -> Grouped:
    """The graphs at the points, each at its own step. Those that the cache lacks are computed."""
    graphs = Grouped.of(study, Request(GraphRun.of(study), points, 1), executor)
    executor.fill(graphs.indexes)
    return graphs
