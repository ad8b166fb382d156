"""The fates, and the reasons for them in words."""

from collections.abc import Mapping
from enum import IntEnum
from typing import Self

import numpy as np

from ecoepi.model.model import Model

PERSISTENT, EXTINCT, BISTABLE, UNDECIDED = "persistent", "extinct", "bistable", "undecided"
NOT_APPLICABLE, SUPPORTED, REFUTED = "not_applicable", "supported", "refuted"


class Reason(IntEnum):
    """Why a species has its fate: a number that stores keep and that may never change, the fate,
    and a text. The texts have no commas, for the tables' sake, and {} stands for a community."""

    fate: str
    text: str

    def __new__(cls, number: int, fate: str = "", text: str = "") -> Self:
        reason = int.__new__(cls, number)
        reason._value_, reason.fate, reason.text = number, fate, text
        return reason

    VARIABLE = 0
    STAYS_AT_ZERO = 1, EXTINCT, "it starts at 0 and nothing feeds it"
    CANNOT_INVADE = 2, EXTINCT, "the runs end in {} and it declines when rare there"
    FALLS = 3, EXTINCT, "it has fallen far and nothing in the equations would stop it"
    INVADES = 4, PERSISTENT, "every community without it is invaded including {}"
    IS_FED = 5, PERSISTENT, "the equations keep it away from 0"
    ACCUMULATES = 6, PERSISTENT, "it only accumulates"
    COMES_TO_REST = 7, PERSISTENT, "nothing changes it once the dying species are gone"
    PRIORITY = 8, BISTABLE, "{} keeps it out but a community with it also resists invasion"
    HOLDS_ON = 9, BISTABLE, "it cannot invade {} but holds on once it is common"
    RATE_NEAR_ZERO = 10, UNDECIDED, "the sign of its growth rate when rare in {} is not known"
    NOT_SETTLED = 11, UNDECIDED, "the run of {} has not settled"
    DISAGREEMENT = 12, UNDECIDED, "it falls in the run of {} but is not seen to fall when rare"
    ATTRACTING_CYCLE = (
        13,
        UNDECIDED,
        "communities replace each other in a cycle with ever deeper troughs so it neither "
        "persists nor dies out",
    )
    POSSIBLE_CYCLE = 14, UNDECIDED, "communities may replace each other in an endless cycle"
    ADRIFT = 15, UNDECIDED, "it or a state that affects it is still rising or wandering in {}"
    NO_RESTORING_FORCE = (
        16,
        UNDECIDED,
        "not every community could be tested and disturbances were not seen to die away",
    )
    FAILED_PATHS = 17, UNDECIDED, "too many paths failed"
    NO_INVASION_RUNS = 18, UNDECIDED, "it was not seen to die out and no community runs were made"
    ABSORBED = (
        19,
        EXTINCT,
        "it is absorbed at 0 in the end with probability 1 though that may take far longer than "
        "any run; a study with risk: true gives the mean time",
    )
    MAY_BE_ABSORBED = 20, UNDECIDED, "it can be absorbed at 0 in {} but may also escape for ever"
    NO_STEP = 21, UNDECIDED, "no affordable step makes the bias small enough"
    SEVERAL_STATES = 22, UNDECIDED, "{} has several stable states and only some of them are invaded"
    GROWS = 23, PERSISTENT, "it grows without limit in {}"
    SERIES_ENDS = 24, UNDECIDED, "a series ends so nothing is known of the long run"
    UNCERTAIN = 25, UNDECIDED, "the paths draw uncertain values and no community runs were made"


FATES = np.array([reason.fate for reason in Reason], "U10")


# What an ensemble keeps of the invasion graph, for each state. docs/results.md explains the fields.
DECIDING_RATE = [f"evidence_deciding_rate{part}" for part in ("", "_low", "_high")]
FINDING = np.dtype(
    [
        *((f"evidence_{name}", "<i8") for name in ("reason", "community", "rounds")),
        *((name, "<f8") for name in DECIDING_RATE),
        *((f"invasion_rate{part}", "<f8") for part in ("", "_se", "_allowance")),
        *((name, "<i8") for name in ("invasion_paths", "rare_set")),
    ]
)
QUOTE = "; its rate of growth there is {:.4g} ({:.4g} to {:.4g})"


def community_name(model: Model, absent: int) -> str:
    """`absent` has a bit for each species that is missing."""
    return " + ".join(k for k, j in model.living.items() if not absent >> j & 1) or "none"


def community_names(model: Model, absent: np.ndarray) -> np.ndarray:
    distinct, back = np.unique(absent, return_inverse=True)
    return np.array([community_name(model, bits) for bits in distinct.tolist()], object)[back]


def in_words(model: Model, reasons: np.ndarray, findings: Mapping[str, np.ndarray]) -> np.ndarray:
    """The text of each of the `reasons`, with the rate that decided it, from FINDING's fields."""

    def text(absent: int, reason: int) -> str:
        is_empty = all(absent >> j & 1 for j in model.living.values())
        community = "the community of " + community_name(model, absent)
        return Reason(reason).text.format("the empty community" if is_empty else community)

    codes = findings["evidence_community"] * len(Reason) + reasons
    distinct, back = np.unique(codes, return_inverse=True)
    texts = np.array([text(*divmod(code, len(Reason))) for code in distinct.tolist()], object)[back]
    rates = np.stack([findings[name] for name in DECIDING_RATE], axis=-1)
    names_one = np.array(["{}" in reason.text for reason in Reason])
    quoted = names_one[reasons] & ~np.isnan(rates).any(axis=-1)
    texts[quoted] += np.array([QUOTE.format(*rate) for rate in rates[quoted].tolist()], object)
    # Every slab of a store must have the same width.
    width = max(len(text(0, reason)) + 80 * names_one[reason] for reason in Reason)
    return texts.astype(f"U{width}")
