"""Name and colour the communities that survive at some points."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib import colormaps

from ecoepi.analysis.reasons import BISTABLE, PERSISTENT, UNDECIDED
from ecoepi.report.style import FILLS
from ecoepi.report.symbols import mathtext

NONE_SURVIVE, OPEN = "none survive", "undecided"


def _community(states: Sequence[str], fates: Sequence[str]) -> str:
    if UNDECIDED in fates:
        return OPEN
    marks = {PERSISTENT: "", BISTABLE: " (bistable)"}
    alive = [mathtext(s) + marks[f] for s, f in zip(states, fates, strict=True) if f in marks]
    if not alive:
        return NONE_SURVIVE
    return ", ".join(alive) + (" survives" if len(alive) == 1 else " survive")


@dataclass(frozen=True)
class Communities:
    names: list[str]  # the largest first
    colours: list[Any]
    kind: np.ndarray  # at each point, its place in those lists

    @classmethod
    def of(cls, states: Sequence[str], fates: np.ndarray) -> Self:
        """The last index of `fates` is the state."""
        numbers: dict[tuple[str, ...], int] = {}
        rows = fates.reshape(-1, len(states))
        numbered = [numbers.setdefault(tuple(row.tolist()), len(numbers)) for row in rows]
        words = [_community(states, own) for own in numbers]
        names = sorted(
            set(words),
            key=lambda name: (name == OPEN, name == NONE_SURVIVE, -name.count("$"), name),
        )
        fills = iter([*FILLS, *colormaps["tab20b"](np.arange(len(names)) % 20)])
        plain = {OPEN: "white", NONE_SURVIVE: "#BBBBBB"}
        kind = np.array([names.index(word) for word in words])[numbered].reshape(fates.shape[:-1])
        return cls(names, [plain.get(name) or next(fills) for name in names], kind)
