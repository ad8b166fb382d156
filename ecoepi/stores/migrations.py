"""Bring what earlier releases stored into today's form. docs/results.md has the table of formats.

Nothing is rewritten on disk. What a format lacks is filled in as it is read, and a setting that it
lacks has its default in `Study`.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ecoepi.ensemble.estimates import by_path, estimate, significant_part, student
from ecoepi.ensemble.runs import PILOT
from ecoepi.io.files import read_json
from ecoepi.persistence.evidence import LEAST_FALL, Evidence
from ecoepi.persistence.fates import Judgement, judge
from ecoepi.persistence.graph_run import REPORTED_CHANCE
from ecoepi.persistence.reasons import DECIDING_RATE, Reason
from ecoepi.persistence.single_run import SingleRun
from ecoepi.structure.conservation import conserved_totals
from ecoepi.structure.faces import NO_FACE, as_bits
from ecoepi.study.study import Study
from ecoepi.tolerances import ROUNDING

MOST_HOLD = 0.4  # the share of the paths that must hold on, for a species to count as doing so


def upgraded_slab(study: Study, slab: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A slab of an ensemble, with the arrays that its format does not have."""
    # Before format 4, all points have the study's step.
    upgraded = {"dt": np.full(len(slab["status"]), study.dt)} | dict(slab)
    if "evidence_rate" in slab:  # formats 2 and 3 have the evidence before and after the rounds
        upgraded |= {name: slab[name][:, -1] for name in slab if name.startswith("evidence_")}
        upgraded |= dict.fromkeys(DECIDING_RATE, np.nan * upgraded["evidence_rate"])
        invades = upgraded["evidence_reason"] == Reason.INVADES
        named = np.where(invades, slab["rare_set"], upgraded["evidence_community"])
        upgraded["evidence_community"] = named
    return upgraded


@np.errstate(invalid="ignore")
def released_rates(study: Study, slab: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The summary's invasion rates, from the separate paths that formats 1 to 3 have for them.

    Formats 2 and 3 have a community run's rate too. It counts if a round measured it, or if it
    contradicts those paths.
    """
    runs = {"rare_set": slab["rare_set"]}
    for name in ("invasion_rate", "invasion_rate_trend", "invasion_rate_step"):
        runs |= estimate(name, by_path(slab[name]))
    paths = runs["invasion_paths"] = (~np.isnan(slab["invasion_rate"])).sum(axis=1)
    run = study.invasion_paths * (slab["rare_set"] != 0)
    run = slab["invasion_path_was_run"].sum(axis=1) if "invasion_path_was_run" in slab else run
    runs[study.result_name("invasion_paths_run")] = run.astype(int)
    rate, error = runs["invasion_rate"], runs["invasion_rate_se"]
    rate[paths < run] = error[paths < run] = np.nan
    sampling = student(REPORTED_CHANCE, paths) * error
    change = np.abs(runs["invasion_rate_step"])
    step = change + np.minimum(
        student(REPORTED_CHANCE, PILOT) * runs["invasion_rate_step_se"], change
    )
    slack = runs["invasion_rate_allowance"] = (
        sampling + significant_part(runs, "invasion_rate_trend") + step
    )
    if "evidence_rate" not in slab:
        return runs
    other, doubt = slab["evidence_rate"], slab["evidence_rate_doubt"]
    noise = 4 * np.hypot(np.nan_to_num(error), slab["evidence_rate_se"]) + doubt / 10
    agree = np.abs(other - rate) <= noise + 1e-6 * np.abs(rate) + ROUNDING * slack
    later = np.isfinite(other) & ((slab["evidence_rate_is_later"] > 0) | ~agree | np.isnan(slack))
    slack[:] = np.maximum(slack, np.nan_to_num(sampling) + np.nan_to_num(doubt, posinf=np.inf))
    for part in ("", "_se", "_allowance"):
        best = np.where(later, slab["evidence_rate" + part], runs["invasion_rate" + part])
        runs["invasion_rate" + part] = np.where(slab["evidence_accumulates"], np.nan, best)
    return runs


def upgraded_manifest(path: Path, data: dict[str, Any]) -> dict[str, Any]:
    """Formats 1 to 3 name a file of settings, where format 4 has their digest and the keys."""
    if not data:  # in formats 2 and 3, an unfinished stage has only a list of its files
        return read_json(path.with_suffix(".files")) or {}
    if data["settings"].endswith(".json"):
        settings = read_json(path.parents[2] / ".workflow" / data["settings"]) or {}
        data["study"] = next(iter(settings.get("studies", {}).values()), data.get("study", {}))
    return data


class Format1Run(SingleRun):
    """Format 1 has no runs of communities. Its invasion runs stand in for those on some faces."""

    least_fall = LEAST_FALL

    def measured_faces(self, never: np.ndarray) -> np.ndarray:
        dynamics = self.study.model.dynamics
        # Its invasion runs did not keep a conserved total.
        in_total = conserved_totals(dynamics, self.points)[..., : dynamics.species].any(axis=1)
        usable = ~never & ~in_total
        sets = self.summary["rare_set"][:, : dynamics.species] & ~as_bits(never)[:, None]
        self.sets = sets * usable * usable.all(axis=1, where=~never, keepdims=True)
        absent = np.sort(np.pad(self.sets, [(0, 0), (1, 0)]), axis=1)
        absent[:, 1:][np.diff(absent, axis=1) == 0] = NO_FACE
        return np.take_along_axis(absent, np.argsort(absent < 0, axis=1, kind="stable"), axis=1)

    @np.errstate(all="ignore")
    def judged(self) -> tuple[Evidence, Judgement]:
        evidence, summary = self.evidence(), self.summary
        records, variables = evidence.records, len(self.study.model.file.variables)
        full, paths = records[:, 0], summary["invasion_paths"]
        full["damped"], full["holding"] = self.damped, summary["holding_share"] > MOST_HOLD
        full["fading"] &= ~(summary["holding_share"] > 0.1)
        for slot in range(1, records.shape[1]):
            face, absent = records[:, slot], evidence.faces.absent[:, [slot]]
            rare = np.pad(self.sets == absent, [(0, 0), (0, variables)])
            self.measure(face, "rate", "invasion_rate", rare, self.seasonal)
            face["absorbed"] = rare & (summary["invasion_rate"] == -np.inf)
            face["paths"] = np.where(rare, paths, 2).max(axis=1)
            face["relaxed"], face["level_below"] = True, np.inf
        return evidence, judge(evidence)
