"""What a worker hands back about a claim, and the words for that.

The record has only numbers, so that no name is in the cache. The words for a fate are taken from
the summary, so that the two tables cannot disagree.
"""

from collections.abc import Sequence
from enum import IntEnum, auto
from typing import Any

import numpy as np

from ecoepi.model.model import Claim
from ecoepi.persistence.reasons import BISTABLE, UNDECIDED


class Account(IntEnum):
    FATES = 0
    NO_BOUND, EXACTLY, AT_MOST, UNTRUSTED, FOUND = auto(), auto(), auto(), auto(), auto()
    VANISHES, STAYS, NEITHER, SOMETIMES, OPEN_FATE = auto(), auto(), auto(), auto(), auto()
    APERIODIC, SPLIT_CHAIN, UNSETTLED, APART = auto(), auto(), auto(), auto()
    ELLIPTIC, MERGED, CAN_EMPTY = auto(), auto(), auto()
    NOT_SAMPLED, NO_DENSITY, DISTANCE = auto(), auto(), auto()
    UNLIMITED, AT, BETWEEN, AT_LEAST = auto(), auto(), auto(), auto()


TEXTS = {
    Account.FATES: "{fates}",
    Account.NO_BOUND: "the bound has no value",
    Account.EXACTLY: "it is {value:g} exactly; {fates}",
    Account.AT_MOST: "it is at most {high:.5g}",
    Account.UNTRUSTED: "no estimate can be trusted, as it is unsettled or heavy-tailed",
    Account.FOUND: "found {value:.5g}, between {low:.5g} and {high:.5g}",
    Account.VANISHES: "it tends to 0; {fates}",
    Account.STAYS: "it does not tend to 0; {fates}",
    Account.NEITHER: "it was not seen to tend to 0, nor to stay away from it; {fates}",
    Account.SOMETIMES: "it tends to 0 in some attractors at most; {fates}",
    Account.OPEN_FATE: "it depends on an open fate; {fates}",
    Account.APERIODIC: "{who} persists, but the equations change in time without repeating",
    Account.SPLIT_CHAIN: "{who} persists, but the regimes have several stationary laws",
    Account.UNSETTLED: "{who} persists, but {first} has not been seen to settle",
    Account.APART: (
        "{who} persists, but there may be several laws, as the noise does not move the "
        "states in every direction and paths from different starts stayed apart"
    ),
    Account.ELLIPTIC: "{who} persists and the noise moves the states in every direction",
    Account.MERGED: "{who} persists and paths from different starts come together",
    Account.CAN_EMPTY: "{who} persists and the counts can reach 0 together from anywhere",
    Account.NOT_SAMPLED: "no paths were seen to settle; {fates}",
    Account.NO_DENSITY: (
        "the formula is no density here, as its integral is 0 or infinite; a factor such as "
        "step(N - S) limits its range"
    ),
    Account.DISTANCE: (
        "the Kolmogorov distance from the claimed law is {value:.2g}, between {low:.2g} and "
        "{high:.2g}"
    ),
    Account.UNLIMITED: "it is {low:g}, as paths keep going beyond any bound",
    Account.AT: "it is {low:.5g}",
    Account.BETWEEN: "it is between {low:.5g} and {high:.5g}",
    Account.AT_LEAST: "it is at least {low:.5g}",
}
# `about` and `lost` are sets of states, as bits: those that the account speaks of, and those that
# die out from the point's own start. `period` and `has_totals` qualify a stationary law.
ACCOUNT = np.dtype(
    [
        ("kind", "u1"),
        *((name, "<f8") for name in ("bound", "value", "low", "high", "period")),
        *((name, "<i8") for name in ("about", "lost")),
        ("has_totals", "?"),
    ]
)
CLAIM = np.dtype(
    [
        ("supported", "?"),
        ("refuted", "?"),
        ("unconfirmed", "?"),  # further runs did not bear out what the first ones showed
        ("from_here", "?"),  # it is refuted from the point's own start, and not just from others
        ("untried", "?"),  # it needs runs of its own, and those are made only where it applies
        ("clarity", "<f8"),  # larger where a refutation is plainer; below 0 where a bound is met
        ("account", ACCOUNT),
    ]
)


def accounts(kind: np.ndarray, **fields: object) -> np.ndarray:
    records = np.zeros(len(kind), ACCOUNT)
    for name, values in {"kind": kind, **fields}.items():
        records[name] = values
    return records


def in_words(
    claim: Claim,
    states: Sequence[str],
    account: tuple[Any, ...],
    fates: Sequence[str],
    reasons: Sequence[str],
) -> str:
    """The evidence for a claim at one point. `fates` and `reasons` are the summary's, by state."""
    kind, bound, value, low, high, period, about, lost, has_totals = account
    named = [j for j in range(len(states)) if about >> j & 1]
    doubtful = [j for j in named if fates[j] == UNDECIDED]
    told = "; ".join(
        f"{states[j]} is {fates[j]}: {reasons[j]}"
        + ("; from this start it dies out" if fates[j] == BISTABLE and lost >> j & 1 else "")
        for j in doubtful or named
        if fates[j]
    )
    first = states[named[0]] if named else ""
    numbers, who = {"value": value, "low": low, "high": high}, claim.subject or "every species"
    who = f"each of {who}" if ", " in who else who
    text = TEXTS[Account(kind)].format(**numbers, fates=told, first=first, who=who)
    if has_totals:
        text += "; the law is that for the conserved totals of the start"
    if period:
        text += "; as the forcing is periodic, what is judged is a law that repeats with its "
        text += f"period of {period:.5g}"
    return f"{claim.stated(bound)}: {text.removesuffix('; ')}"
