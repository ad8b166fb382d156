"""What an ensemble keeps of the community runs, and the invasion rates that follow from it."""

from collections.abc import Mapping

import numpy as np

from ecoepi.ensemble.estimates import Summary, allowance, student
from ecoepi.persistence.evidence import Evidence
from ecoepi.persistence.fates import Judgement, only_accumulates
from ecoepi.structure.faces import NO_FACE
from ecoepi.tolerances import ROUNDING

# What the community runs found about one species. Each field is a variable `evidence_<field>`, over
# STAGE: before the rounds, and after them. docs/results.md explains them.
FINDING = np.dtype(
    [
        *((name, "<i8") for name in ("reason", "community", "rounds")),
        *((name, "<f8") for name in ("rate", "rate_se", "rate_doubt", "rate_allowance")),
        *((name, "u1") for name in ("rate_is_later", "accumulates")),
    ]
)
STAGE = "evidence_stage"


def findings_in(slab: Mapping[str, np.ndarray]) -> np.ndarray | None:
    """The findings in a slab of a store, over (point, stage, state).

    The result is None if the store has none.
    """
    if "evidence_reason" not in slab:
        return None
    findings = np.empty(slab["evidence_reason"].shape, FINDING)
    for name in FINDING.names or ():
        findings[name] = slab["evidence_" + name]
    return findings


BOUNDARY_CHANCE = 0.025  # one-sided, for the 95% intervals of boundaries
SIGNIFICANT = 4  # standard errors, by which two estimates of one rate may differ
CORRECTION_ERROR = 0.1  # the share by which a community run's correction for transients may be off


def invasion_slots(evidence: Evidence, judgement: Judgement) -> np.ndarray:
    """Over (point, species): the community run that gives the invasion rate, or NO_FACE."""
    least_slot = np.where(only_accumulates(evidence), NO_FACE, evidence.faces.least_slot)
    return np.where(
        least_slot == NO_FACE, NO_FACE, np.take_along_axis(judgement.limit_face, least_slot, axis=1)
    )


def findings_of(evidence: Evidence, judgement: Judgement) -> np.ndarray:
    """The FINDING records that an ensemble stores, over (point, state)."""
    findings, count = np.zeros(judgement.reason.shape, FINDING), evidence.dynamics.species
    findings["reason"], findings["community"] = judgement.reason, judgement.named
    findings["rounds"] = evidence.reruns.max(axis=1, keepdims=True)
    findings["accumulates"][:, :count] = only_accumulates(evidence)
    slots, records = invasion_slots(evidence, judgement), evidence.records
    rate = evidence.interval("rate", BOUNDARY_CHANCE)
    on_least_face = np.arange(len(slots))[:, None], slots, np.arange(count)
    with np.errstate(invalid="ignore"):
        doubt = np.maximum(*evidence.doubts("rate"))
        values = {
            # A rate whose doubt exceeds the fastest rate in the run is not worth showing.
            "rate": np.where(doubt > records["fastest"][..., None], np.nan, rate.value),
            "rate_se": records["rate_se"],
            "rate_doubt": doubt,
            "rate_allowance": np.maximum(rate.high - rate.value, rate.value - rate.low),
        }
    for name, value in values.items():
        findings[name] = np.nan
        findings[name][:, :count] = np.where(slots == NO_FACE, np.nan, value[on_least_face])
    findings["rate_is_later"][:, :count] = (slots != NO_FACE) & (
        evidence.reruns[on_least_face[:2]] > 0
    )
    return findings


@np.errstate(invalid="ignore")
def best_rates(runs: Summary, findings: np.ndarray) -> dict[str, np.ndarray]:
    """The invasion rates to report, with their standard errors and allowances.

    `runs` is the summary of the invasion runs, which have more paths than a first community run.
    Their rate is used, unless a later round has measured the rate or the community run contradicts
    it.
    """
    rate, error, paths = runs["invasion_rate"], runs["invasion_rate_se"], runs["invasion_paths"]
    of_runs = allowance(runs, "invasion_rate", paths, BOUNDARY_CHANCE, transients=1)
    sampling = np.nan_to_num(student(BOUNDARY_CHANCE, paths) * error)
    noise = SIGNIFICANT * np.hypot(np.nan_to_num(error), findings["rate_se"])
    noise += CORRECTION_ERROR * findings["rate_doubt"] + 1e-6 * np.abs(rate) + ROUNDING * of_runs
    agree = np.abs(findings["rate"] - rate) <= noise
    later = np.isfinite(findings["rate"]) & (
        (findings["rate_is_later"] > 0) | ~agree | np.isnan(of_runs)
    )
    slack = np.maximum(of_runs, sampling + np.nan_to_num(findings["rate_doubt"], posinf=np.inf))
    best = {
        "invasion_rate": np.where(later, findings["rate"], rate),
        "invasion_rate_se": np.where(later, findings["rate_se"], error),
        "invasion_rate_allowance": np.where(later, findings["rate_allowance"], slack),
    }
    return {name: np.where(findings["accumulates"], np.nan, value) for name, value in best.items()}
