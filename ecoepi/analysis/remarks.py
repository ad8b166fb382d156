"""What a user must be told about a summary."""

import numpy as np

from ecoepi.analysis.estimates import Summary
from ecoepi.analysis.summary import own_name, too_many_failed
from ecoepi.model.unsolved import threshold_warnings
from ecoepi.study.study import Study

OFTEN_SUBDIVIDED = 0.05


def summary_warnings(study: Study, summary: Summary) -> list[str]:
    warnings = []
    if (share := summary["subdivided_steps"].max()) > OFTEN_SUBDIVIDED:
        warnings.append(
            f"at some points {share:.0%} of the steps were too large and had to be subdivided. "
            "A smaller dt would be more accurate."
        )
    if study.invasion_paths:
        lost = summary["invasion_paths"] < summary[own_name(study, "invasion_paths_run")]
        if points := lost.any(axis=1).sum():
            warnings.append(
                f"invasion paths failed at {points:,} points, and are left out of the rates "
                "there; see invasion_paths."
            )
    return warnings + threshold_warnings(study.model, summary, len(study.grid))


def summary_notes(study: Study, summary: Summary) -> list[str]:
    """Why fates are undecided. Without invasion runs that is to be expected."""
    if not study.invasion_paths:
        return []
    needed = summary["t_end_needed"]
    undecided = np.isfinite(needed).any(axis=1)
    failing = too_many_failed(study, summary)
    notes, where = [], f"a fate is undecided at {{:,}} of {len(study.grid):,} points"
    if points := (undecided & failing).sum():
        notes.append(f"{where.format(points)}, where too many paths failed; see failed_paths.")
    if points := (undecided & ~failing).sum():
        notes.append(
            f"{where.format(points)}; {own_name(study, 'reason')} in summary.csv says why. Near a "
            f"boundary, try settle: {study.settle + 1}, or t_end: "
            f"{np.nanmedian(needed[~failing]):g}; see t_end_needed."
        )
    return notes
