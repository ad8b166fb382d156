"""Run a tape in extended-range arithmetic, on all lanes of a block, and give 0/0 its limit.

Copy 0 of the tape has the inputs as they are. In copies 1 to 3 each input that is 0 is made
infinitesimal, in three different proportions. Copies 4 to 7 also nudge the other inputs, for the
0/0 that comes of a difference, as in (x - 1)/log(x).
"""

from ecoepi.solver.invariants import ABSENT, NOTHING, ZERO
from ecoepi.solver.layout import COPIES, HEADER, Block, Job, Lanes, Op, Reals, Rows
from ecoepi.solver.simd import extended
from ecoepi.solver.simd.extended import Extended
from ecoepi.solver.simd.fields import section, state
from ecoepi.solver.simd.functions import maximum, minimum, nearest_whole
from ecoepi.solver.simd.lanes import any_lane, full, inline, keep_small, rows_from, separate, where

INFINITESIMAL_COPIES = 4
NUDGE = 2.0**-18  # the mean of two opposite nudges is then right to about ten digits
AGREEMENT = 1e-3
GOLDEN = (5**0.5 - 1) / 2


@separate
def nearby(value: Extended, copy: int, place: int, places: int, is_parameter: bool) -> Extended:
    """An input's value in one copy of the tape. It is number `place` of `places` of its kind."""
    keep_small()
    # A parameter of 0 switches a term off, so it must be smaller than any vanishing state.
    order = ZERO * 64 if is_parameter else ZERO
    rank = place / (2 * places)
    order *= 1 + rank if copy == 1 else 1.5 - rank if copy == 2 else 1
    # These numbers lie between 1 and 2, and no two inputs have them in a simple proportion.
    factor = 1 + ((place + 1 + places * is_parameter) * GOLDEN) ** 2 % 1
    value = extended.choose(value[0] == 0.0, (full(factor), nearest_whole(full(order))), value)
    if copy < INFINITESIMAL_COPIES:
        return value
    nudge = (
        factor if copy == 4 else -factor if copy == 5 else 2 * factor if copy == 6 else factor**3
    )
    return extended.widen(value[0] * (1 + NUDGE * nudge), value[1])


@inline
def _copy(results: Rows, copy: int) -> Extended:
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
        share = extended.narrow((mantissa, exponent - top))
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
    limit = extended.choose(agrees & ~vanishes, _copy(results, 3), zero)
    value = extended.choose(open_lanes & bounded, limit, value)
    # A result that is bounded but depends on the proportions is a share of an empty group, such as
    # I/(S + I). It is taken as 0, and must be 0 for whatever uses it in the other copies too.
    share = open_lanes & bounded & ~vanishes & ~agrees
    for copy in range(1, copies):
        results[2 * copy], results[2 * copy + 1] = extended.choose(
            share, zero, _copy(results, copy)
        )
    if copies == COPIES:
        open_lanes = open_lanes & ~bounded
        bounded, _, agrees = _compare(results, INFINITESIMAL_COPIES, COPIES)
        mean = extended.add(_copy(results, 4), _copy(results, 5))
        mean = extended.widen(mean[0], mean[1] - 1.0)
        # If twice the nudge gives a larger value, the value is on its way to 0.
        ratio = extended.narrow(extended.divide(_copy(results, 6), _copy(results, 4)))
        vanishes = bounded & ((ratio > 1.1) | (mean[1] < ABSENT) & agrees)
        value = extended.choose(open_lanes & agrees, mean, value)
        value = extended.choose(open_lanes & vanishes, zero, value)
    results[0], results[1] = value


@inline
def _results(job: Job, instruction: float) -> Rows:
    """The registers of an instruction's result: a mantissa and an exponent for each copy."""
    return rows_from(job.registers, 2 * COPIES * int(instruction))


@separate
def output(job: Job, tape: Reals, i: int) -> Extended:
    """Output i of a tape, which must be the tape that was run last."""
    results = _results(job, tape[HEADER + 3 * int(tape[0]) + i])
    return results[0], results[1]


@separate
def _input(job: Job, block: Block, op: int, which: int, copy: int) -> Extended:
    keep_small()
    value, exponent, places = block.time, full(0.0), job.states + job.delays + 1
    if op == Op.STATE:
        x = state(block, which)
        value, exponent = where(x.exponent < ABSENT, 0.0, x.mantissa), x.exponent
    elif op == Op.PARAMETER:
        value = section(block, job.parameters_row)[which]
        places = job.totals_row - job.parameters_row
    else:
        which = job.states + job.delays
    number = extended.widen(value, exponent)
    return nearby(number, copy, which, places, op == Op.PARAMETER) if copy else number


@separate
def _operate(op: int, a: Extended, b: Extended) -> Extended:
    if op == Op.MULTIPLY:
        return extended.multiply(a, b)
    if op == Op.ADD:
        return extended.add(a, b)
    if op == Op.DIVIDE:
        return extended.divide(a, b)
    if op == Op.POWER:
        return extended.power(a, b)
    if op == Op.MIN:
        return extended.least(a, b)
    if op == Op.MAX:
        return extended.greatest(a, b)
    return extended.apply_function(op - Op.FUNCTION.value, a)


@separate
def run_tape(job: Job, block: Block, tape: Reals, noise: Rows, copies: int) -> None:
    """Run the tape, and leave its results for `output` to read.

    With more than one copy, each 0/0 is given its limit as it arises; see `interpreter.py`.
    """
    keep_small()
    for i in range(int(tape[0])):
        op, a, b = int(tape[HEADER + 3 * i]), tape[HEADER + 3 * i + 1], tape[HEADER + 3 * i + 2]
        results = _results(job, i)
        for copy in range(copies):
            if op >= Op.ADD:
                left, right = (
                    rows_from(_results(job, a), 2 * copy),
                    rows_from(_results(job, b), 2 * copy),
                )
                value = _operate(op, (left[0], left[1]), (right[0], right[1]))
            elif op >= Op.STATE:
                value = _input(job, block, op, int(a), copy)
            elif op == Op.NOISE:
                value = extended.widen(noise[int(a)], full(0.0))
            elif op == Op.DT:
                value = extended.widen(full(job.dt), full(0.0))
            elif op >= Op.LENGTH:
                value = extended.widen(block.length if op == Op.LENGTH else block.middle, full(0.0))
            else:
                value = (full(a), full(b)) if abs(a) >= 1 else extended.widen(full(a), full(b))
            results[2 * copy], results[2 * copy + 1] = value
        if copies > 1 and any_lane(~(results[0] == results[0])):
            settle(results, copies)
