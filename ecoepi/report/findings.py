"""A study's findings in words: who survives where, and what became of each theorem."""

from dataclasses import dataclass

import numpy as np

from ecoepi.errors import counted
from ecoepi.figures.regions.crossings import (
    ALIVE,
    EITHER,
    GONE,
    Community,
    communities_in,
    fate_codes,
)
from ecoepi.io.outputs import Outputs
from ecoepi.io.zarr_files import ByPoint
from ecoepi.persistence.reasons import REFUTED
from ecoepi.stores.events import Chances
from ecoepi.stores.risk import risks_in_words
from ecoepi.study.study import Study

MOST_COMMUNITIES = 8  # that get a sentence
MOST_RANGES = 3  # of axes, in one sentence
NARROW = 0.8  # a sample's range is worth naming if it holds less than this share of its points


@dataclass(frozen=True)
class Sentence:
    text: str
    is_refutation: bool = False


def findings(study: Study, outputs: Outputs) -> list[Sentence]:
    risks = risks_in_words(study, ByPoint(outputs.store("summary.zarr"), study.grid.dims))
    events = Chances(study, outputs).in_words() if study.events else []
    events, risks = ([text[0].upper() + text[1:] for text in part] for part in (events, risks))
    texts = [*events, *_survivors(study, outputs), *risks]
    return [*map(Sentence, texts), *_verdicts(study, outputs)]


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _outcome(study: Study, community: Community) -> str:
    if community is None:
        return "A fate is undecided"
    labels = study.model.file.labels
    names = [f"{k} ({labels[k]})" if k in labels else k for k in study.model.living]
    if community.count(GONE) == len(community):
        return "No species survives"
    parts = []
    for fate, one, several in (
        (ALIVE, "survives", "survive"),
        (EITHER, "is bistable", "are bistable"),
    ):
        if alike := [name for name, other in zip(names, community, strict=True) if other == fate]:
            parts.append(f"{_listed(alike)} {one if len(alike) == 1 else several}")
    return ("Only " if GONE in community else "") + ", and ".join(parts)


def _where(study: Study, index: np.ndarray) -> str:
    """Name the ranges of the axes within which some points lie, the narrowest first."""
    ranges = []
    for axis, coordinates in zip(study.grid.axes, study.grid.coordinates(index).T, strict=True):
        low, high, values = coordinates.min(), coordinates.max(), np.asarray(axis.values)
        share = np.mean((low <= values) & (values <= high))
        if share < (NARROW if study.design else 1):
            text = f"= {low:.4g}" if low == high else f"from {low:.4g} to {high:.4g}"
            if axis.scenarios:
                text = " or ".join(axis.shown(np.unique(coordinates)))
            ranges.append((share, f"{axis.name} {text}"))
    named = [text for _, text in sorted(ranges)[:MOST_RANGES]]
    return f", {'all ' * (len(index) > 1)}with {_listed(named)}" if named else ""


def _survivors(study: Study, outputs: Outputs) -> list[str]:
    fates = ByPoint(outputs.store("summary.zarr"), study.grid.dims)["fate"]
    communities, kind = communities_in(fate_codes(fates[:, [*study.model.living.values()]]))
    if not study.invasion_paths and (study.events or None in communities):
        return []  # its findings are its probabilities
    if (total := len(kind)) == 1:
        return [f"{_outcome(study, communities[0])}."]
    counts = np.bincount(kind)
    order = sorted(range(len(counts)), key=lambda k: (communities[k] is None, -counts[k]))
    named = [k for n, k in enumerate(order) if n < MOST_COMMUNITIES or communities[k] is None]
    sentences = [
        f"{_outcome(study, communities[k])} at {counts[k]:,} of the {total:,} points"
        f"{_where(study, np.flatnonzero(kind == k))}."
        for k in named
    ]
    if rest := total - counts[named].sum():
        sentences.append(f"Other communities survive at {counted(rest, 'point')}.")
    return sentences


def _verdicts(study: Study, outputs: Outputs) -> list[Sentence]:
    found, unused = [], []
    for row in outputs.table("theorem_overview.csv").itertuples():
        title, where = study.model.title_of(row.theorem), counted(row.applies, "point")
        if not row.applies:
            unused.append(title)
        elif row.refuted:
            text = f"{title} is refuted at {row.refuted:,} of the {where} where it applies"
            clearest = f", most clearly at {row.clearest_counterexample}"
            found.append(Sentence(text + clearest * (len(study.grid) > 1) + ".", True))
        else:
            text = f"{title} is supported at {row.supported:,} of the {where} where it applies"
            found.append(
                Sentence(
                    text + (f", and undecided at {row.undecided:,}" if row.undecided else "") + "."
                )
            )
    if "audit.json" in outputs:
        for name, theorem in outputs.data("audit.json")["theorems"].items():
            text = f"In the audit, {study.model.title_of(name)} {theorem['summary']}"
            found.append(Sentence(text, theorem["verdict"] == REFUTED))
    if unused:
        found.append(Sentence(f"No point of the study meets the conditions of {_listed(unused)}."))
    return sorted(found, key=lambda finding: not finding.is_refutation)
