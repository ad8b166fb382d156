"""Evaluate the model at `Block.time`: in folded arithmetic where it is trusted, and else wide."""

import math

from ecoepi.engine import wide
from ecoepi.engine.fields import rows_of, section, state
from ecoepi.engine.functions import maximum, minimum
from ecoepi.engine.indeterminate import INFINITESIMAL_COPIES
from ecoepi.engine.interpreter import output, run_tape
from ecoepi.engine.invariants import ABSENT, LARGEST_EXPONENT, NOTHING, WAKING_BITS
from ecoepi.engine.lanes import any_lane, full, inline, keep_small, separate, where
from ecoepi.engine.layout import WIDE_OUTPUTS, Block, Job, Lanes, Rows
from ecoepi.engine.opcodes import COPIES
from ecoepi.engine.rescaling import shift_mantissas
from ecoepi.engine.rows import call_evaluate, call_slopes
from ecoepi.engine.wide import Wide

OUTPUTS = len(WIDE_OUTPUTS)
CHANGE, DRIFT, SHOCK, EXACT_SHOCK, VARIANCE, OWN_SLOPE, INFLOW, NOISE_AT_ZERO = range(OUTPUTS)


@inline
def is_finite(value: Lanes) -> Lanes:
    return abs(value) < math.inf


@separate
def _bounded(value: Wide) -> Lanes:
    """As a float. A finite value that is too large is cut down, and stays finite."""
    return wide.narrow((value[0], minimum(value[1], LARGEST_EXPONENT)))


@separate
def _take_step_outputs(job: Job, block: Block, lanes: Lanes) -> Lanes:
    """Returns the lanes in which one of them is NaN."""
    keep_small()
    tape, total = job.step_tape, full(0.0)
    for j in range(job.states):
        x, first = state(block, j), j * OUTPUTS
        absent = x.exponent < ABSENT
        # A species at 0 has no rates. It is given its inflow over the tiny number that stands
        # for it, and the variance of any noise that does not vanish with it.
        inflow = output(job, tape, first + INFLOW)
        inflow = wide.choose(inflow[1] < WAKING_BITS, (full(0.0), full(NOTHING)), inflow)
        fed = wide.divide(inflow, wide.widen(x.mantissa, x.exponent))
        change = wide.choose(absent, fed, output(job, tape, first + CHANGE))
        drift = wide.choose(absent, fed, output(job, tape, first + DRIFT))
        variance = _bounded(output(job, tape, first + VARIANCE))
        variance = where(absent, output(job, tape, first + NOISE_AT_ZERO)[0], variance)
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
    return lanes & ~(total == total)


@separate
def _take_slopes(job: Job, block: Block, lanes: Lanes) -> Lanes:
    """Returns the lanes in which one of them is NaN. A slope that does not exist is made 0."""
    keep_small()
    n, slopes, total = job.states, section(block, job.slopes_row), full(0.0)
    for j in range(n):
        x = state(block, j)
        for i in range(n + 1):
            slope = _bounded(output(job, job.slope_tape, j * (n + 1) + i))
            slope = where(x.exponent < ABSENT, 0.0, slope)
            total = total + abs(slope)
            slope = where(is_finite(slope), slope, 0.0)
            if i < n:
                slopes[j * n + i] = where(lanes, slope, slopes[j * n + i])
            else:
                x.time_slope = where(lanes, slope, x.time_slope)
    return lanes & ~(total == total)


@inline
def _run_kernel(job: Job, block: Block, noise: Rows, single: int, for_slopes: bool) -> Lanes:
    """Returns the lanes in doubt."""
    if for_slopes:
        call_slopes(job.slopes, (rows_of(block), job.dt))
    else:
        call_evaluate(job.evaluate, (rows_of(block), noise, single, job.dt))
    return block.doubt > 0.0


@separate
def _remove_doubt(
    job: Job, block: Block, lanes: Lanes, noise: Rows, single: int, for_slopes: bool
) -> None:
    keep_small()
    # A high power of a mantissa that has roamed is the usual trouble, and the cheapest to mend.
    if shift_mantissas(job, block, lanes, 1.0, 2.0):
        lanes = lanes & _run_kernel(job, block, noise, single, for_slopes)
    for copies in (1, INFINITESIMAL_COPIES, COPIES):
        if not any_lane(lanes):
            return
        run_tape(job, block, job.slope_tape if for_slopes else job.step_tape, noise, single, copies)
        if for_slopes:
            lanes = _take_slopes(job, block, lanes)
        else:
            lanes = _take_step_outputs(job, block, lanes)


@inline
def _find(job: Job, block: Block, lanes: Lanes, noise: Rows, single: int, for_slopes: bool) -> bool:
    lanes = lanes & _run_kernel(job, block, noise, single, for_slopes)
    if not any_lane(lanes):
        return False
    _remove_doubt(job, block, lanes, noise, single, for_slopes)
    return True


@inline
def evaluate(job: Job, block: Block, lanes: Lanes, noise: Rows, single: int) -> bool:
    """Fill in each state's `change`, `drift` and so on. Outside `lanes` they may be anything.

    Returns whether there was any doubt. If not, they are all finite, and 0 for a species at 0.
    """
    return _find(job, block, lanes, noise, single, False)


@separate
def find_slopes(job: Job, block: Block, lanes: Lanes) -> None:
    """Fill in the Jacobian, and each state's `time_slope`."""
    _find(job, block, lanes, job.no_noise, job.single, True)
