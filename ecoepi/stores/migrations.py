"""Bring what earlier releases stored into today's form. docs/results.md has the table of formats.

Nothing is rewritten on disk. What a format lacks is filled in as it is read, and a setting that it
lacks has its default in `Study`.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ecoepi.ensemble.estimates import allowance
from ecoepi.io.files import read_json
from ecoepi.persistence.evidence import LEAST_FALL
from ecoepi.persistence.fates import Judgement, judge
from ecoepi.persistence.findings import BOUNDARY_CHANCE
from ecoepi.persistence.single_run import SingleRun
from ecoepi.structure.conservation import conserved_totals
from ecoepi.structure.faces import NO_FACE, as_bits
from ecoepi.study.study import Study

MOST_HOLD = 0.4  # the share of the paths that must hold on, for a species to count as doing so


def upgraded_slab(study: Study, slab: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A slab of an ensemble, with the arrays that its format does not have."""
    # Before format 4, all points have the study's step.
    added = {"dt": np.full(len(slab["status"]), study.dt)}
    if "rare_set" in slab:
        # Before format 3, every invasion run has all its paths.
        is_run = np.arange(study.paths)[:, None] < study.invasion_paths
        added["invasion_path_was_run"] = is_run & (slab["rare_set"][:, None] != 0)
    return added | dict(slab)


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

    def measured_faces(self, never: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        dynamics = self.study.model.dynamics
        # Its invasion runs did not keep a conserved total.
        in_total = conserved_totals(dynamics, self.points)[..., : dynamics.species].any(axis=1)
        usable = ~never & ~in_total
        sets = self.summary["rare_set"][:, : dynamics.species] & ~as_bits(never)[:, None]
        sets = sets * usable * usable.all(axis=1, where=~never, keepdims=True)
        absent = np.sort(np.pad(sets, [(0, 0), (1, 0)]), axis=1)
        absent[:, 1:][np.diff(absent, axis=1) == 0] = NO_FACE
        absent = np.take_along_axis(absent, np.argsort(absent < 0, axis=1, kind="stable"), axis=1)
        slots = (absent[:, None] == sets[..., None]).argmax(axis=2)
        return absent, np.where(sets > 0, slots, NO_FACE)

    @np.errstate(all="ignore")
    def judged(self) -> tuple[Judgement, dict[str, np.ndarray]]:
        """The judgement, and the summary's allowance for the invasion rates."""
        evidence, summary = self.evidence(), self.summary
        records, variables = evidence.records, len(self.study.model.file.variables)
        full, paths = records[:, 0], summary["invasion_paths"]
        full["damped"], full["holding"] = self.damped, summary["holding_share"] > MOST_HOLD
        full["fading"] &= ~(summary["holding_share"] > 0.1)
        for slot in range(1, records.shape[1]):
            face, rare = (
                records[:, slot],
                np.pad(evidence.faces.least_slot == slot, [(0, 0), (0, variables)]),
            )
            self.measure(face, "rate", "invasion_rate", rare, self.seasonal)
            face["absorbed"] = rare & (summary["invasion_rate"] == -np.inf)
            face["paths"] = np.where(rare, paths, 2).max(axis=1)
            face["relaxed"], face["level_below"] = True, np.inf
        slack = allowance(summary, "invasion_rate", paths, BOUNDARY_CHANCE, transients=1)
        return judge(evidence), {"invasion_rate_allowance": slack}
