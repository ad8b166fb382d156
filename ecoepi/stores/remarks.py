"""What a user must be told about a summary."""

from collections import Counter

import numpy as np

from ecoepi.ensemble.estimates import Summary
from ecoepi.model.printing import threshold_warnings
from ecoepi.persistence.reasons import BISTABLE, PERSISTENT, UNDECIDED
from ecoepi.stores.summary import too_many_failed
from ecoepi.study.study import Study

OFTEN_SUBDIVIDED = 0.05
MOST_COMMUNITIES = 5  # that are named in a sentence


def fates_in_words(study: Study, summary: Summary) -> list[str]:
    """Give a sentence on who survives at how many points, unless no point has all its fates."""
    species = list(study.model.species)
    fates = summary["fate"][:, : len(species)]
    counts = Counter(tuple(row.tolist()) for row in fates if UNDECIDED not in row.tolist())
    parts = []
    for community, count in counts.most_common(MOST_COMMUNITIES):
        marks = {PERSISTENT: "", BISTABLE: " (bistable)"}
        alive = [s + marks[f] for s, f in zip(species, community, strict=True) if f in marks]
        parts.append((", ".join(alive) or "none") + f" at {count:,}" * (len(fates) > 1))
    if others := sum(count for _, count in counts.most_common()[MOST_COMMUNITIES:]):
        parts.append(f"others at {others:,}")
    where = f", of {len(fates):,} points" * (len(fates) > 1)
    return [f"the survivors are {'; '.join(parts)}{where}."] * bool(parts)


def summary_warnings(study: Study, summary: Summary) -> list[str]:
    warnings = []
    if (share := summary["subdivided_steps"].max()) > OFTEN_SUBDIVIDED and not study.chooses_dt:
        warnings.append(
            f"at some points {share:.0%} of the steps were too large and had to be subdivided. "
            "A smaller dt would be more accurate."
        )
    if study.invasion_paths:
        lost = summary["invasion_paths"] < summary[study.result_name("invasion_paths_run")]
        if points := lost.any(axis=1).sum():
            warnings.append(
                f"invasion paths failed at {points:,} points, so those runs give no rate "
                "there; see invasion_paths."
            )
    return warnings + threshold_warnings(study.model, summary, len(study.grid))


def summary_notes(study: Study, summary: Summary) -> list[str]:
    """Say why fates are undecided, unless there are no invasion runs, when that is expected."""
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
            f"{where.format(points)}; {study.result_name('reason')} in summary.csv says why. Near "
            f"a boundary, try settle: {study.settle + 1}, or t_end: "
            f"{np.nanmedian(needed[~failing]):g}; see t_end_needed. No run can decide a point "
            "that lies right on a boundary."
        )
    return notes
