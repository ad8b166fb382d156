"""The fates, and the reasons for them in words."""

from collections.abc import Mapping
from enum import IntEnum

import numpy as np

from ecoepi.model.model import Model

PERSISTENT, EXTINCT, BISTABLE, UNDECIDED = "persistent", "extinct", "bistable", "undecided"
NOT_APPLICABLE, SUPPORTED, REFUTED = "not_applicable", "supported", "refuted"


class Reason(IntEnum):
    """Why a species has its fate. Stores keep these numbers, so none may change."""

    VARIABLE = 0
    STAYS_AT_ZERO = 1
    CANNOT_INVADE = 2
    FALLS = 3
    INVADES = 4
    IS_FED = 5
    ACCUMULATES = 6
    COMES_TO_REST = 7
    PRIORITY = 8
    HOLDS_ON = 9
    RATE_NEAR_ZERO = 10
    NOT_SETTLED = 11
    DISAGREEMENT = 12
    ATTRACTING_CYCLE = 13
    POSSIBLE_CYCLE = 14
    ADRIFT = 15
    NO_RESTORING_FORCE = 16
    FAILED_PATHS = 17
    NO_INVASION_RUNS = 18
    ABSORBED = 19
    MAY_BE_ABSORBED = 20
    NO_STEP = 21
    SEVERAL_STATES = 22
    GROWS = 23


# Each reason's fate and text. The texts have no commas, so that a table needs no quotation marks.
# {} stands for a community.
MEANINGS = {
    Reason.VARIABLE: ("", ""),
    Reason.STAYS_AT_ZERO: (EXTINCT, "it starts at 0 and nothing feeds it"),
    Reason.CANNOT_INVADE: (EXTINCT, "the runs end in {} and it declines when rare there"),
    Reason.FALLS: (EXTINCT, "it has fallen far and nothing in the equations would stop it"),
    Reason.INVADES: (PERSISTENT, "every community without it is invaded including {}"),
    Reason.IS_FED: (PERSISTENT, "the equations keep it away from 0"),
    Reason.ACCUMULATES: (PERSISTENT, "it only accumulates"),
    Reason.COMES_TO_REST: (PERSISTENT, "nothing changes it once the dying species are gone"),
    Reason.PRIORITY: (BISTABLE, "{} keeps it out but a community with it also resists invasion"),
    Reason.HOLDS_ON: (BISTABLE, "it cannot invade {} but holds on once it is common"),
    Reason.RATE_NEAR_ZERO: (UNDECIDED, "the sign of its growth rate when rare in {} is not known"),
    Reason.NOT_SETTLED: (UNDECIDED, "the run of {} has not settled"),
    Reason.DISAGREEMENT: (UNDECIDED, "it falls in the run of {} but is not seen to fall when rare"),
    Reason.ATTRACTING_CYCLE: (
        UNDECIDED,
        "communities replace each other in a cycle with ever deeper troughs so it neither "
        "persists nor dies out",
    ),
    Reason.POSSIBLE_CYCLE: (UNDECIDED, "communities may replace each other in an endless cycle"),
    Reason.ADRIFT: (UNDECIDED, "it or a state that affects it is still rising or wandering in {}"),
    Reason.NO_RESTORING_FORCE: (
        UNDECIDED,
        "not every community could be tested and disturbances were not seen to die away",
    ),
    Reason.FAILED_PATHS: (UNDECIDED, "too many paths failed"),
    Reason.NO_INVASION_RUNS: (
        UNDECIDED,
        "it was not seen to die out and no community runs were made",
    ),
    Reason.ABSORBED: (
        EXTINCT,
        "it is absorbed at 0 in the end with probability 1 though that may take far longer than "
        "any run",
    ),
    Reason.MAY_BE_ABSORBED: (
        UNDECIDED,
        "it can be absorbed at 0 in {} but it may also escape that for ever",
    ),
    Reason.NO_STEP: (UNDECIDED, "no affordable step makes the bias small enough"),
    Reason.SEVERAL_STATES: (
        UNDECIDED,
        "{} has several stable states that did not mix and only some of them are invaded",
    ),
    Reason.GROWS: (PERSISTENT, "it grows without limit in {}"),
}
FATES = np.array([MEANINGS[reason][0] for reason in Reason], "U10")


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
    return " + ".join(k for j, k in enumerate(model.file.species) if not absent >> j & 1) or "none"


def community_names(model: Model, absent: np.ndarray) -> np.ndarray:
    distinct, back = np.unique(absent, return_inverse=True)
    return np.array([community_name(model, bits) for bits in distinct.tolist()], object)[back]


def in_words(model: Model, reasons: np.ndarray, findings: Mapping[str, np.ndarray]) -> np.ndarray:
    """The text of each of the `reasons`, with the rate that decided it, from FINDING's fields."""

    def text(absent: int, reason: int) -> str:
        is_empty = absent.bit_count() == len(model.file.species)
        community = "the community of " + community_name(model, absent)
        return MEANINGS[Reason(reason)][1].format("the empty community" if is_empty else community)

    codes = findings["evidence_community"] * len(Reason) + reasons
    distinct, back = np.unique(codes, return_inverse=True)
    texts = np.array([text(*divmod(code, len(Reason))) for code in distinct.tolist()], object)[back]
    rates = np.stack([findings[name] for name in DECIDING_RATE], axis=-1)
    names_one = np.array(["{}" in MEANINGS[reason][1] for reason in Reason])
    quoted = names_one[reasons] & ~np.isnan(rates).any(axis=-1)
    texts[quoted] += np.array([QUOTE.format(*rate) for rate in rates[quoted].tolist()], object)
    # Every slab of a store must have the same width.
    width = max(len(text(0, reason)) + 80 * names_one[reason] for reason in Reason)
    return texts.astype(f"U{width}")
