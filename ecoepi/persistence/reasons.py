"""The fates, and the reasons for them in words."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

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


# Each reason's fate and text. The texts have no commas, so that a table needs no quotation marks.
# {} stands for a community.
MEANINGS = {
    Reason.VARIABLE: ("", ""),
    Reason.STAYS_AT_ZERO: (EXTINCT, "it starts at 0 and nothing feeds it"),
    Reason.CANNOT_INVADE: (EXTINCT, "the runs end in {} and it declines when rare there"),
    Reason.FALLS: (EXTINCT, "it has fallen far and nothing in the equations would stop it"),
    Reason.INVADES: (PERSISTENT, "every community without it is invaded"),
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
        "it was not seen to die out and no invasion runs were made",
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
}
FATES = np.array([MEANINGS[reason][0] for reason in Reason], "U10")


def in_words(species: Sequence[str], reasons: np.ndarray, absent: np.ndarray) -> np.ndarray:
    """The text of each of the `reasons`.

    `absent` has the bits of the species that are missing from the community that each one names.
    """

    def community(bits: int) -> str:
        members = [name for j, name in enumerate(species) if not bits >> j & 1]
        return "the community of " + " + ".join(members) if members else "the empty community"

    distinct, back = np.unique(absent * len(Reason) + reasons, return_inverse=True)
    pairs = (divmod(code, len(Reason)) for code in distinct.tolist())
    texts = [MEANINGS[Reason(reason)][1].format(community(bits)) for bits, reason in pairs]
    # Every slab of a store must have the same width.
    width = max(len(text) for _, text in MEANINGS.values()) + len(community(0))
    return np.array(texts, f"U{width}")[back].reshape(reasons.shape)
