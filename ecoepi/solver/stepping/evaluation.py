"""Evaluate the model at `Block.time`, or run a tape in extended range, which gives 0/0 its limit.

The kernel evaluates the model in scaled arithmetic. The lanes in which that cannot be trusted are
*in doubt*, and are evaluated again, in extended-range arithmetic if need be.

Copy 0 of a tape has the inputs as they are. In copies 1 to 3 each input that is 0 is made
infinitesimal, in three different proportions. Copies 4 to 7 also nudge the other inputs, for the
0/0 that comes of a difference, as in (x - 1)/log(x).
"""

import math

from ecoepi.solver import layout
from ecoepi.solver.invariants import ABSENT, LARGEST_EXPONENT, NOTHING, ZERO
from ecoepi.solver.layout import Block, Job, Lanes, Op, Reals, Rows
from ecoepi.solver.simd import extended
from ecoepi.solver.simd.assembly import inline, separate
from ecoepi.solver.simd.extended import Extended
from ecoepi.solver.simd.fields import clock, is_rough, rows_of, section, state
from ecoepi.solver.simd.functions import maximum, minimum, nearest_whole
from ecoepi.solver.simd.lanes import (
    any_lane,
    call_evaluate,
    call_jacobian,
    full,
    keep_small,
    rows_from,
    where,
)
from ecoepi.solver.simd.series import interpolate
from ecoepi.solver.stepping.delays import look_back, shift_delayed
from ecoepi.solver.stepping.rescaling import shift_mantissas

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
    if copies == layout.COPIES:
        open_lanes = open_lanes & ~bounded
        bounded, _, agrees = _compare(results, INFINITESIMAL_COPIES, layout.COPIES)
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
    return rows_from(job.registers, 2 * layout.COPIES * int(instruction))


@separate
def output(job: Job, tape: Reals, i: int) -> Extended:
    """Output i of a tape, which must be the tape that was run last."""
    results = _results(job, tape[layout.HEADER + 3 * int(tape[0]) + i])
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

    With more than one copy, each 0/0 is given its limit as it arises.
    """
    keep_small()
    for i in range(int(tape[0])):
        op, a, b = (
            int(tape[layout.HEADER + 3 * i]),
            tape[layout.HEADER + 3 * i + 1],
            tape[layout.HEADER + 3 * i + 2],
        )
        results = _results(job, i)
        for copy in range(copies):
            if op == Op.SERIES:
                time = extended.narrow(_copy(_results(job, a), copy))
                table = rows_from(tape, layout.HEADER + 3 * int(tape[0]) + int(tape[1] + b))
                value = extended.widen(interpolate(table, time), full(0.0))
            elif op >= Op.ADD:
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


OUTPUTS = len(layout.EXTENDED_OUTPUTS)
CHANGE, DRIFT, SHOCK, EXACT_SHOCK, VARIANCE, OWN_SLOPE, DRIFT_AT_ZERO, FIRST_ROUGH = range(8)
ROUGH_ROWS = tuple(layout.row_of(name, 0) for name in layout.ROUGH_FIELDS)
SHARPNESS_ROWS = tuple(map(layout.row_of, layout.SHARPNESSES))


@inline
def is_finite(value: Lanes) -> Lanes:
    return abs(value) < math.inf


@inline
def _or_0(value: Lanes) -> Lanes:
    """A slope or a sharpness, which is taken as 0 where it does not exist."""
    return where(is_finite(value), value, 0.0)


@separate
def _bounded(value: Extended) -> Lanes:
    """Convert an extended-range number to a float. A finite value that is too large is cut down to
    fit."""
    return extended.narrow((value[0], minimum(value[1], LARGEST_EXPONENT)))


@separate
def _take_step_outputs(job: Job, block: Block, lanes: Lanes) -> Lanes:
    """Copy the step tape's outputs into the block. Returns the lanes in which any is NaN."""
    keep_small()
    tape, total = job.step_tape, full(0.0)
    for j in range(job.states):
        x, first = state(block, j), j * OUTPUTS
        absent = x.exponent < ABSENT
        # A species at 0 has no rates. Its drift is taken to be its inflow, if any, divided by the
        # tiny number that stands for 0. A loss or a noise does nothing to it.
        inflow = output(job, tape, first + DRIFT_AT_ZERO)
        asleep = (inflow[1] < x.waking) | (inflow[0] < 0.0)
        inflow = extended.choose(asleep, (full(0.0), full(NOTHING)), inflow)
        fed = extended.divide(inflow, extended.widen(x.mantissa, x.exponent))
        change = extended.choose(absent, fed, output(job, tape, first + CHANGE))
        drift = extended.choose(absent, fed, output(job, tape, first + DRIFT))
        variance = where(absent, 0.0, _bounded(output(job, tape, first + VARIANCE)))
        shock = where(absent, 0.0, _bounded(output(job, tape, first + SHOCK)))
        exact_shock = where(absent, 0.0, _bounded(output(job, tape, first + EXACT_SHOCK)))
        largest = drift[1] if job.in_logarithms else change[1]

        x.change = where(lanes, _bounded(change), x.change)
        x.drift = where(lanes, _bounded(drift), x.drift)
        x.excess = where(lanes, maximum(largest - LARGEST_EXPONENT, 0.0), x.excess)
        x.shock = where(lanes, shock, x.shock)
        x.exact_shock = where(lanes, exact_shock, x.exact_shock)
        x.variance = where(lanes, variance, x.variance)
        x.own_slope = where(lanes, _bounded(output(job, tape, first + OWN_SLOPE)), x.own_slope)
        total = total + abs(x.change) + abs(x.drift) + abs(x.shock) + abs(x.variance)
        for i in range(len(ROUGH_ROWS) * is_rough(job, j)):
            row = section(block, ROUGH_ROWS[i] + j * layout.STATE_ROWS)
            value = where(absent, 0.0, _bounded(output(job, tape, first + FIRST_ROUGH + i)))
            row[0], total = where(lanes, value, row[0]), total + abs(value)
    for k in range(job.jumps):
        timer, first = clock(job, block, k), job.states * OUTPUTS + 2 * k
        rate = _bounded(output(job, tape, first))
        timer.rate, total = where(lanes, rate, timer.rate), total + abs(rate)
        timer.rise = where(lanes, _or_0(_bounded(output(job, tape, first + 1))), timer.rise)
    for i in range(len(SHARPNESS_ROWS)):
        row, sharpness = (
            section(block, SHARPNESS_ROWS[i]),
            output(job, tape, job.states * OUTPUTS + 2 * job.jumps + i),
        )
        row[0] = where(lanes, _or_0(_bounded(sharpness)), row[0])
    return lanes & ~(total == total)


@separate
def _take_jacobian(job: Job, block: Block, lanes: Lanes) -> Lanes:
    """Copy the slope tape's outputs into the block. Returns the lanes in which any is NaN."""
    keep_small()
    n, jacobian, total = job.states, section(block, job.jacobian_row), full(0.0)
    for j in range(n):
        x = state(block, j)
        for i in range(n + 1):
            slope = _bounded(output(job, job.jacobian_tape, j * (n + 1) + i))
            slope = where(x.exponent < ABSENT, 0.0, slope)
            total = total + abs(slope)
            slope = _or_0(slope)
            if i < n:
                jacobian[j * n + i] = where(lanes, slope, jacobian[j * n + i])
            else:
                x.time_slope = where(lanes, slope, x.time_slope)
    return lanes & ~(total == total)


@inline
def _run_kernel(job: Job, block: Block, noise: Rows, for_jacobian: bool) -> Lanes:
    """Call the kernel's `jacobian` or `evaluate`, and return the lanes in doubt."""
    if for_jacobian:
        call_jacobian(job.jacobian, (rows_of(block), job.dt))
    else:
        call_evaluate(job.evaluate, (rows_of(block), noise, job.dt))
    return block.doubt > 0.0


@separate
def _remove_doubt(job: Job, block: Block, lanes: Lanes, noise: Rows, for_jacobian: bool) -> None:
    keep_small()
    # The usual cause is a high power of a mantissa that has moved far from 1. That is also the
    # cheapest to mend, so it is tried first.
    if shift_mantissas(job, block, lanes, 1.0, 2.0, 0.0) | any_lane(
        shift_delayed(job, block, lanes)
    ):
        lanes = lanes & _run_kernel(job, block, noise, for_jacobian)
    for copies in (1, INFINITESIMAL_COPIES, layout.COPIES):
        if not any_lane(lanes):
            return
        run_tape(job, block, job.jacobian_tape if for_jacobian else job.step_tape, noise, copies)
        if for_jacobian:
            lanes = _take_jacobian(job, block, lanes)
        else:
            lanes = _take_step_outputs(job, block, lanes)


@inline
def _find(job: Job, block: Block, lanes: Lanes, noise: Rows, for_jacobian: bool) -> bool:
    if job.delays:
        look_back(job, block, lanes)
    lanes = lanes & _run_kernel(job, block, noise, for_jacobian)
    if not any_lane(lanes):
        return False
    _remove_doubt(job, block, lanes, noise, for_jacobian)
    return True


@inline
def evaluate(job: Job, block: Block, lanes: Lanes, noise: Rows) -> bool:
    """Fill in each state's `change`, `drift` and so on. Outside `lanes` they may be anything.

    Returns whether there was any doubt. If not, they are all finite, and 0 for a species at 0.
    """
    return _find(job, block, lanes, noise, False)


@separate
def find_jacobian(job: Job, block: Block, lanes: Lanes) -> None:
    """Fill in the Jacobian, and each state's `time_slope`. A species that is held has none."""
    keep_small()
    _find(job, block, lanes, job.no_noise, True)
    for j in range(job.species if job.rough else 0):
        x, row = state(block, j), section(block, job.jacobian_row + j * job.states)
        x.time_slope = where(x.held > 0.0, 0.0, x.time_slope)
        for i in range(job.states):
            row[i] = where(x.held > 0.0, 0.0, row[i])
