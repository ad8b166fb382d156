"""Give 0/0 its limit, by evaluating a tape at some points nearby as well.

Copy 0 of the tape has the inputs as they are. In copies 1 to 3 each input that is 0 is made
infinitesimal, in three different proportions. Copies 4 to 7 also nudge the other inputs, for the
0/0 that comes of a difference, as in (x - 1)/log(x).
"""

from ecoepi.engine import wide
from ecoepi.engine.functions import maximum, minimum, nearest_whole
from ecoepi.engine.invariants import ABSENT, NOTHING, ZERO
from ecoepi.engine.lanes import full, inline, keep_small, separate
from ecoepi.engine.layout import Lanes, Rows
from ecoepi.engine.opcodes import COPIES
from ecoepi.engine.wide import Wide

INFINITESIMAL_COPIES = 4
NUDGE = 2.0**-18  # the mean of two opposite nudges is then right to about ten digits
AGREEMENT = 1e-3
GOLDEN = (5**0.5 - 1) / 2


@separate
def nearby(value: Wide, copy: int, place: int, places: int, is_parameter: bool) -> Wide:
    """An input's value in one copy of the tape. It is number `place` of `places` of its kind."""
    keep_small()
    # A parameter of 0 switches a term off, so it must be smaller than any vanishing state.
    order = ZERO * 64 if is_parameter else ZERO
    rank = place / (2 * places)
    order *= 1 + rank if copy == 1 else 1.5 - rank if copy == 2 else 1
    # These numbers lie between 1 and 2, and no two inputs have them in a simple proportion.
    own = 1 + ((place + 1 + places * is_parameter) * GOLDEN) ** 2 % 1
    value = wide.choose(value[0] == 0.0, (full(own), nearest_whole(full(order))), value)
    if copy < INFINITESIMAL_COPIES:
        return value
    nudge = own if copy == 4 else -own if copy == 5 else 2 * own if copy == 6 else own**3
    return wide.widen(value[0] * (1 + NUDGE * nudge), value[1])


@inline
def _copy(results: Rows, copy: int) -> Wide:
    return results[2 * copy], results[2 * copy + 1]


@separate
def _compare(results: Rows, first: int, last: int) -> tuple[Lanes, Lanes, Lanes]:
    """Whether copies `first` to `last - 1` are all bounded, all infinitesimal, and about equal."""
    keep_small()
    top, lowest, highest = full(NOTHING), full(2.0), full(-2.0)
    for copy in range(first, last):
        top = maximum(top, _copy(results, copy)[1])
    for copy in range(first, last):
        mantissa, exponent = _copy(results, copy)
        share = wide.narrow((mantissa, exponent - top))
        lowest, highest = minimum(lowest, share), maximum(highest, share)
    bounded = top < -ABSENT
    return bounded, top < ABSENT, bounded & (highest - lowest <= AGREEMENT)


@separate
def settle(results: Rows, copies: int) -> None:
    """Replace one instruction's result by its limit, in the lanes where it is NaN.

    `results` holds that instruction's result in every copy.
    """
    keep_small()
    value, zero = _copy(results, 0), (full(0.0), full(NOTHING))
    open_lanes = ~(value[0] == value[0])
    bounded, vanishes, agrees = _compare(results, 1, INFINITESIMAL_COPIES)
    limit = wide.choose(agrees & ~vanishes, _copy(results, 3), zero)
    value = wide.choose(open_lanes & bounded, limit, value)
    # A result that is bounded but depends on the proportions is a share of an empty group, such as
    # I/(S + I). It is taken as 0, and must be 0 for whatever uses it in the other copies too.
    share = open_lanes & bounded & ~vanishes & ~agrees
    for copy in range(1, copies):
        results[2 * copy], results[2 * copy + 1] = wide.choose(share, zero, _copy(results, copy))
    if copies == COPIES:
        open_lanes = open_lanes & ~bounded
        bounded, _, agrees = _compare(results, INFINITESIMAL_COPIES, COPIES)
        mean = wide.add(_copy(results, 4), _copy(results, 5))
        mean = wide.widen(mean[0], mean[1] - 1.0)
        # If twice the nudge gives a larger value, the value is on its way to 0.
        ratio = wide.narrow(wide.divide(_copy(results, 6), _copy(results, 4)))
        vanishes = bounded & ((ratio > 1.1) | (mean[1] < ABSENT) & agrees)
        value = wide.choose(open_lanes & agrees, mean, value)
        value = wide.choose(open_lanes & vanishes, zero, value)
    results[0], results[1] = value
