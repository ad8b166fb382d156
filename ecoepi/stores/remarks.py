"""What a summary shows, in sentences for the console."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ecoepi.ensemble.estimates import Summary
from ecoepi.ensemble.runs import REFLECTED
from ecoepi.errors import counted
from ecoepi.execution.work import Work
from ecoepi.model.printing import threshold_warnings
from ecoepi.persistence.reasons import BISTABLE, PERSISTENT, UNDECIDED
from ecoepi.stores.risk import risk_notes, risks_in_words
from ecoepi.stores.summary import too_many_failed
from ecoepi.study.study import Study

OFTEN_SUBDIVIDED = 0.05
NOTICEABLE = 1e-3  # the share of a species' average from which reflection gets a warning
MOST_COMMUNITIES = 5  # that are named in a sentence


def describe_summary(work: Work) -> None:
    study, summary = work.study, work.summary()
    work.warnings += summary_warnings(study, summary)
    if study.invasion_paths or not study.events:
        work.findings += fates_in_words(study, summary)
    work.findings += risks_in_words(study, summary)
    work.notes += summary_notes(study, summary) + risk_notes(study, summary)


def fates_in_words(study: Study, summary: Summary) -> list[str]:
    """Give a sentence on who survives at how many points, unless no point has all its fates."""
    species = study.model.living
    fates = summary["fate"][:, [*species.values()]]
    counts = Counter(map(tuple, fates[(fates != UNDECIDED).all(axis=1)].tolist()))
    parts = []
    for community, count in counts.most_common(MOST_COMMUNITIES):
        marks = {PERSISTENT: "", BISTABLE: " (bistable)"}
        alive = [s + marks[f] for s, f in zip(species, community, strict=True) if f in marks]
        parts.append((", ".join(alive) or "none") + (f" at {count:,}" if len(fates) > 1 else ""))
    if others := sum(count for _, count in counts.most_common()[MOST_COMMUNITIES:]):
        parts.append(f"others at {others:,}")
    where = f", of {len(fates):,} points" if len(fates) > 1 else ""
    return [f"the survivors are {'; '.join(parts)}{where}."] * bool(parts)


def summary_warnings(study: Study, summary: Summary) -> list[str]:
    warnings = []
    if (share := summary["subdivided_steps"].max()) > OFTEN_SUBDIVIDED and not study.chooses_dt:
        warnings.append(
            f"at some points {share:.0%} of the steps were too large and had to be subdivided. "
            "A smaller dt would be more accurate."
        )
    if study.invasion_paths:
        lost = (summary["invasion_paths"] == 0) & (summary["rare_set"] != 0)
        if points := lost.any(axis=1).sum():
            warnings.append(
                f"invasion paths failed at {points:,} points, so those runs give no rate "
                "there; see invasion_paths."
            )
    for j, name in enumerate(study.observe, len(study.model.states)):
        if points := (
            np.isnan(summary["time_average"][:, j]) & (summary["failed_paths"] == 0)
        ).sum():
            warnings.append(
                f"{name} has no value on some paths at {counted(points, 'point')}, as a share has "
                "none once its whole is 0. The estimates that those could move are withheld."
            )
    return warnings + equation_warnings(study, summary)


def equation_warnings(study: Study, summary: Summary) -> list[str]:
    """Those about what the model leaves open, which no setting of the study mends."""
    return [
        *_reflections(study, summary),
        *threshold_warnings(study.model, summary, len(study.grid)),
    ]


def _reflections(study: Study, summary: Summary) -> Iterator[str]:
    if (name := study.result_name(REFLECTED)) not in summary:
        return
    added = np.nan_to_num(summary[name])
    added *= added > NOTICEABLE * np.nan_to_num(summary["time_average"])
    for j in np.flatnonzero(added.any(axis=0)).tolist():
        error = summary[name + "_se"][added[:, j].argmax(), j]
        yield (
            f"the noise of {study.model.states[j]} does not vanish at 0, and the equations do not "
            f"say what happens there, so it was reflected. By t_end that had added "
            f"{'up to ' * (len(added) > 1)}{added[:, j].max():.3g} ± {error:.2g} to a path on "
            f"average; see {name}. Typed as reactions, births and deaths add nothing."
        )


def summary_notes(study: Study, summary: Summary) -> list[str]:
    """Say why fates are undecided, unless there are no community runs, when that is expected."""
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
