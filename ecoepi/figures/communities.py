"""Name and colour communities. Both depend on the community alone, so all figures agree."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import to_hex, to_rgb

from ecoepi.figures.regions.crossings import EITHER, GONE, Community, communities_in, fate_codes
from ecoepi.figures.style import mathtext

# The hues follow Paul Tol's light palette. Those of neighbouring sizes of community are bluish
# and yellowish by turns, which is the contrast that the common kinds of colour blindness keep.
HUES = (
    ("#77AADD", "#BB99DD", "#44BBBB", "#8899EE", "#88CCAA"),
    ("#FFDD66", "#FF9977", "#BBCC33", "#FFAABB", "#DDAA77"),
)
# On CIE's scale from 0 to 100. Black text is easy to read on the darkest.
LIGHTEST, DARKEST = 95, 66
HATCHES = ("---", "|||", "...")  # for communities with bistable species
OPEN_FILL = {"facecolor": "white", "hatch": "////", "edgecolor": "#888888"}


def members(species: Sequence[str], community: Community, typeset: Callable = mathtext) -> str:
    """Name the survivors. An asterisk marks one that is bistable."""
    if community is None:
        return "undecided"
    pairs = zip(species, community, strict=True)
    alive = (
        typeset(name) + ("*" if fate == EITHER else "") for name, fate in pairs if fate != GONE
    )
    return ", ".join(alive) or "none"


def survivors(species: Sequence[str], community: Community, typeset: Callable = mathtext) -> str:
    if community is None:
        return "undecided"
    count = len(community) - community.count(GONE)
    return members(species, community, typeset) + (" survives" if count == 1 else " survive")


def bistable_note(communities: Iterable[Community]) -> str:
    is_needed = any(EITHER in community for community in communities if community)
    return " *Bistable: its fate depends on the start or on chance." if is_needed else ""


def in_order(communities: Iterable[Community]) -> list[Community]:
    """Put the largest first, and the undecided last."""

    def rank(community: Community) -> tuple[Any, ...]:
        return (
            (community.count(GONE), [fate == GONE for fate in community], community)
            if community
            else (math.inf,)
        )

    return sorted(set(communities), key=rank)


def ordered_communities(fates: np.ndarray) -> tuple[list[Community], np.ndarray]:
    """From fates over (point, species), return the communities in order and each point's place."""
    distinct, place = communities_in(fate_codes(fates))
    found = in_order(distinct)
    return found, np.array([found.index(community) for community in distinct])[place]


def colour_of(community: Community) -> str:
    """The more species survive, the darker it is, so that a diagram also reads in grey."""
    if community is None:
        return "#ffffff"
    alive = [number for number, fate in enumerate(community) if fate != GONE]
    size, count = len(alive), len(community)
    rank = sum(
        math.comb(number, k + 1) for k, number in enumerate(alive)
    )  # among those of its size
    within = (rank + 0.5) / math.comb(count, size) - 0.5
    lightness = LIGHTEST - (LIGHTEST - DARKEST) * (size + 0.9 * within) / count
    hues = HUES[(count - size) % 2]
    if EITHER in community:
        rank, lightness = rank + 1 + community.index(EITHER), (2 * lightness + LIGHTEST) / 3
    return _lightened(hues[rank % len(hues)] if alive else "#888888", lightness)


def fill_of(community: Community, outlined: bool = False) -> dict[str, Any]:
    """Return the style of a patch that shows the community."""
    if community is None:
        return OPEN_FILL | {"linewidth": 0.3}
    style = {
        "facecolor": colour_of(community),
        "linewidth": 0.4 * outlined,
        "edgecolor": "#00000055",
    }
    if bistable := sum(1 << k for k, fate in enumerate(community) if fate == EITHER):
        style["hatch"] = HATCHES[(bistable - 1) % len(HATCHES)]
    return style


def _lightened(colour: str, lightness: float) -> str:
    """Mix a colour with white or black until it has that lightness."""
    light = np.array(to_rgb(colour)) ** 2.2
    luminance, wanted = light @ [0.2126, 0.7152, 0.0722], ((lightness + 16) / 116) ** 3
    mixed = (
        light * wanted / luminance
        if wanted < luminance
        else 1 - (1 - light) * (1 - wanted) / (1 - luminance)
    )
    red, green, blue = mixed ** (1 / 2.2)
    return to_hex((red, green, blue))
