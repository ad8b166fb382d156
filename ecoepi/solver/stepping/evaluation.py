"""Evaluate the model at `Block.time`.

The kernel does that in scaled arithmetic. The lanes in which it cannot be trusted are *in doubt*,
and are evaluated again, in extended-range arithmetic if need be.
"""

import math

from ecoepi.solver.invariants import ABSENT, LARGEST_EXPONENT, NOTHING
from ecoepi.solver.layout import (
    COPIES,
    EXTENDED_OUTPUTS,
    ROUGH_FIELDS,
    SHARPNESSES,
    STATE_ROWS,
    Block,
    Job,
    Lanes,
    Rows,
    row_of,
)
from ecoepi.solver.simd import extended
from ecoepi.solver.simd.extended import Extended
from ecoepi.solver.simd.fields import clock, is_rough, rows_of, section, state
from ecoepi.solver.simd.functions import maximum, minimum
from ecoepi.solver.simd.lanes import (
    any_lane,
    call_evaluate,
    call_jacobian,
    full,
    inline,
    keep_small,
    separate,
    where,
)
from ecoepi.solver.stepping.delays import look_back, shift_delayed
from ecoepi.solver.stepping.interpreter import INFINITESIMAL_COPIES, output, run_tape
from ecoepi.solver.stepping.rescaling import shift_mantissas

OUTPUTS = len(EXTENDED_OUTPUTS)
CHANGE, DRIFT, SHOCK, EXACT_SHOCK, VARIANCE, OWN_SLOPE, DRIFT_AT_ZERO, FIRST_ROUGH = range(8)
ROUGH_ROWS = tuple(row_of(name, 0) for name in ROUGH_FIELDS)
SHARPNESS_ROWS = tuple(map(row_of, SHARPNESSES))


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
            row = section(block, ROUGH_ROWS[i] + j * STATE_ROWS)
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
    for copies in (1, INFINITESIMAL_COPIES, COPIES):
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
