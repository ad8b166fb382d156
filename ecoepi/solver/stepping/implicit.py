"""Try an implicit step, which is stable however fast the model is, and keep it if it is accurate.

The drift of ln x follows the trapezoidal rule, which neither damps nor inflates a cycle, and the
noise is Milstein's. The rule's equation is solved by two rounds of Newton's method, with the
Jacobian M of the step's start. See Hairer and Wanner, Solving Ordinary Differential Equations II,
sections IV.3 and IV.7, and Kloeden and Platen, section 12.2.
"""

from ecoepi.solver.invariants import ABSENT, CEILING_BITS, ZERO
from ecoepi.solver.layout import Block, Job, Lanes, Rows
from ecoepi.solver.simd import extended
from ecoepi.solver.simd.assembly import inline, separate
from ecoepi.solver.simd.fields import section, state
from ecoepi.solver.simd.functions import LN2, clip, exp, exprel, maximum, minimum
from ecoepi.solver.simd.lanes import any_lane, fma, full, keep_small, rows_from, sqrt, where
from ecoepi.solver.simd.matrices import factorise, set_near_identity, solve
from ecoepi.solver.stepping.evaluation import evaluate, find_jacobian
from ecoepi.solver.stepping.explicit import fastest_rates, keep_totals
from ecoepi.solver.stepping.passage import may_cross, note_passage
from ecoepi.solver.stepping.rescaling import place, prepare, rescale
from ecoepi.solver.stepping.step_limits import LARGE_EXACT_STEP, NEGLIGIBLE_VARIABLE, SLIDING

LEAST_PIVOT = 0.5  # a smaller one means a disturbance that grows more than e-fold in the step
MODEST = 0.1  # a change of ln x, within which the drift is nearly linear
NOISE_SHARE = 0.05  # an error may be this share of what the noise does in the step
SLOW = 0.02  # at a lower rate, a variable needs no shorter step for its own sake
FINEST_FORCED = 2.0**-30  # of a step; a variable that leaves 0 has no size to judge an error by
# The trapezoidal rule makes a very fast disturbance alternate for ever. So beyond the first of
# these rates an eighth of the error estimate is subtracted, which makes the step L-stable. Beyond
# the second, a disturbance that the step has removed in that way does not count as an error.
UNRESOLVED, INSTANT = 4.0, 1e6
# A state that relaxes faster than this forgets its own noise within the step. Its step is halved
# if the fluctuations that the noise leaves are more than VISIBLE, or if it is near the threshold.
FORGETFUL, VISIBLE = 0.5, 0.01


@separate
def _move(job: Job, block: Block, lanes: Lanes, move: Rows, back: Lanes) -> None:
    """Put some lanes at their start plus `move`, and those in `back` at their start."""
    keep_small()
    changed = False
    for j in range(job.states):
        x, change = state(block, j), where(back, 0.0, move[j])
        mantissa, exponent = x.start_mantissa + change, x.start_exponent
        if j < job.species:
            mantissa, far = x.start_mantissa * exp(change), lanes & (abs(change) > LARGE_EXACT_STEP)
            if any_lane(far):
                start = extended.widen(x.start_mantissa, exponent)
                end = extended.multiply(
                    start, extended.exp_of_float(clip(change, -ZERO), full(0.0))
                )
                mantissa, exponent = extended.choose(far, end, (mantissa, exponent))
        changed |= place(job, x, lanes, mantissa, exponent)
    if changed:
        prepare(job, block)


@inline
def _variance(block: Block, j: int) -> Lanes:
    return where(block.frozen > 0.0, 0.0, state(block, j).start_variance)


@separate
def _forgets_its_noise(job: Job, block: Block, j: int) -> Lanes:
    """The lanes whose step must be halved because state j relaxes too fast; see FORGETFUL.

    This ignores the increments, as halving only after large ones would bias a variance.
    """
    keep_small()
    n, jacobian, x, square = (
        job.states,
        section(block, job.jacobian_row),
        state(block, j),
        full(0.0),
    )
    for i in range(n):
        square = square + abs(jacobian[j * n + i] * jacobian[i * n + j])
    rate, variance = sqrt(square), _variance(block, j)
    size = full(VISIBLE) if j < job.species else x.mantissa * VISIBLE
    matters = variance > 2.0 * rate * size * size
    if j < job.species:
        matters = matters | may_cross(x.mantissa, x.mantissa, x.threshold, x.near, variance)
    return (rate > FORGETFUL) & (variance > 0.0) & matters


@separate
def _first_round(job: Job, block: Block, move: Rows) -> Lanes:
    """Save the step's start, and put the first Newton iterate in `move`.

    Returns the lanes in which that move is worth trying.
    """
    keep_small()
    n, jacobian, frozen = job.states, section(block, job.jacobian_row), block.frozen > 0.0
    set_near_identity(job.matrices, jacobian, n, full(-0.5))
    usable = factorise(job.matrices, n, LEAST_PIVOT)
    for j in range(n):
        x = state(block, j)
        x.start_mantissa, x.start_exponent = x.mantissa, x.exponent
        x.start_drift, x.start_slope, x.start_variance = x.drift, jacobian[j * n + j], x.variance
        x.start_shock = where(frozen, 0.0, x.shock)
        move[j] = x.drift + x.start_shock + where(frozen, 0.0, x.time_slope * 0.5)
        usable = usable & ~_forgets_its_noise(job, block, j)
    solve(job.matrices, n, move)
    for j in range(job.species):
        # A long move could jump over a barrier, so it is allowed only far below any level that the
        # model names.
        highest = state(block, j).exponent + maximum(move[j], 0.0) * (1 / LN2)
        usable = usable & ((abs(move[j]) <= LARGE_EXACT_STEP) | (highest < -CEILING_BITS))
    return usable


@separate
def _is_all_noise(job: Job, block: Block) -> Lanes:
    """Whether a piece is so short that its drift is lost beside its noise.

    Noise that hovers at a threshold switches an inflow on countless times. No piece is short
    enough to locate each of those, so such a piece leaves the inflow to the next one.
    """
    keep_small()
    drift = shock = full(0.0)
    for j in range(job.species):
        drift = maximum(drift, abs(state(block, j).start_drift))
    for j in range(job.states):
        shock = maximum(shock, abs(state(block, j).start_shock))
    return (block.length < job.dt * job.tolerance) & (drift < minimum(shock, full(SLOW)))


@separate
def _second_round(job: Job, block: Block, move: Rows, correction: Rows, error: Rows) -> None:
    """Find Newton's `correction` and the `error`, from the drift at the end of the move.

    The trapezoidal rule's own error is a twelfth of `error`.
    """
    keep_small()
    n, jacobian = job.states, section(block, job.jacobian_row)
    all_noise = _is_all_noise(job, block)
    for j in range(n):
        x = state(block, j)
        fed = all_noise & (x.drift > x.start_drift)
        x.drift = where((x.exponent < ABSENT) | (x.held > 0.0) | fed, x.start_drift, x.drift)
        correction[j] = (x.start_drift + x.drift) * 0.5 + x.start_shock - move[j]
    for j in range(n):
        error[j] = full(0.0)
        for i in range(n):
            x = state(block, i)
            error[j] = fma(jacobian[j * n + i], x.drift - x.start_drift, error[j])
    solve(job.matrices, n, correction)
    solve(job.matrices, n, error)
    solve(job.matrices, n, error)


@separate
def _noise_felt(job: Job, block: Block, j: int) -> Lanes:
    """About how far a state's own noise and that of the others move it in the step."""
    keep_small()
    n, jacobian, passed_on = job.states, section(block, job.jacobian_row), full(0.0)
    for i in range(n):
        if i != j:
            passed_on = fma(
                jacobian[j * n + i] * _variance(block, i), jacobian[j * n + i], passed_on
            )
    diagonal = abs(jacobian[j * n + j]) + 1.0
    return sqrt(_variance(block, j) + passed_on / (diagonal * diagonal))


@inline
def _pieces_of_inflow(job: Job, block: Block) -> Lanes:
    """For how many pieces of the present length an inflow can be counted on to last.

    It lasts for dt, or until the species that falls fastest is spent, since that may be its source.
    Nor does it last beyond the turn of a narrow function.
    """
    fall = maximum(block.length / job.dt, block.nearness)
    for j in range(job.species):
        fall = maximum(fall, -state(block, j).start_drift)
    return 1.0 / fall


@separate
def _is_accurate(job: Job, block: Block, j: int, change: Lanes, error: Lanes, rate: Lanes) -> Lanes:
    keep_small()
    x, noise = state(block, j), _noise_felt(job, block, j) * NOISE_SHARE
    if j >= job.species:
        size = maximum(maximum(abs(x.start_mantissa), abs(x.mantissa)), abs(change) * (1 / MODEST))
        size = size + NEGLIGIBLE_VARIABLE
        is_forced = (block.forced > 0.0) & (block.length > job.dt * FINEST_FORCED)
        unhurried = (rate <= SLOW) & ~is_forced & (error == error)
        slide = abs(x.drift - x.start_drift) * (SLIDING * job.dt) / block.length
        return unhurried | (
            error <= fma(size, job.tolerance, noise) + block.leeway * (size + slide)
        )
    # While an inflow dwarfs a species, what has yet to flow in dilutes any error.
    dilution = minimum(x.start_drift, -x.start_slope) * _pieces_of_inflow(job, block)
    size = maximum(full(1.0), abs(change) * (1 / MODEST)) * maximum(full(1.0), dilution)
    allowed = fma(size, job.tolerance, noise) + block.leeway
    return error <= where(abs(x.start_slope) > MODEST, minimum(allowed, MODEST), allowed)


@separate
def _finish(job: Job, block: Block, lanes: Lanes, move: Rows, step: int) -> None:
    """Keep the totals, and add the step to the integrals."""
    keep_small()
    block.implicit = where(lanes, block.implicit + block.length / job.dt, block.implicit)
    for j in range(job.states):
        state(block, j).proposed = state(block, j).mantissa
    if job.totals:
        keep_totals(job, block)
    for j in range(job.states):
        x = state(block, j)
        x.mantissa = where(lanes, x.proposed, x.mantissa)
        mean = (x.start_mantissa + x.mantissa) * 0.5
        if j < job.species:
            start, end = (x.start_mantissa, x.start_exponent), (x.mantissa, x.exponent)
            mean = extended.narrow(extended.choose(move[j] > 0.0, end, start)) * exprel(
                -abs(move[j])
            )
            drift = move[j] - x.start_shock + x.correction
            x.drift_total = where(lanes, x.drift_total + drift, x.drift_total)
            note_passage(x, lanes, x.mantissa * exp(-move[j]), _variance(block, j), step)
        x.total = where(lanes, fma(mean, block.length / job.dt, x.total), x.total)
    rescale(job, block, lanes)


@separate
def take_implicit_step(job: Job, block: Block, lanes: Lanes, step: int) -> Lanes:
    """Try an implicit step, and return the lanes that refused it and stayed where they were.

    The model must already have been evaluated at the step's start.
    """
    keep_small()
    n, move = job.states, job.vectors
    correction, error = rows_from(move, n), rows_from(move, 2 * n)
    find_jacobian(job, block, lanes)
    rate = fastest_rates(job, block)[0]
    tried = lanes & _first_round(job, block, move)
    if not any_lane(tried):
        return lanes
    _move(job, block, tried, move, ~tried)
    time, phase, length = block.time, block.phase, where(block.frozen > 0.0, 0.0, block.length)
    block.time, block.phase = time + length, minimum(phase + length / job.dt, full(1.0))
    evaluate(job, block, tried, job.no_noise)
    block.time, block.phase = time, phase
    _second_round(job, block, move, correction, error)

    instant = tried & (rate > INSTANT)
    for j in range(n):
        move[j] = move[j] + correction[j] - where(rate > UNRESOLVED, error[j] * 0.125, 0.0)
        correction[j] = abs(correction[j]) + where(instant, 0.0, abs(error[j]) * (1 / 12))
    if any_lane(instant):
        solve(job.matrices, n, error)  # this leaves only the error of the slow motions
    taken = tried
    for j in range(n):
        size = correction[j] + where(instant, abs(error[j]) * (1 / 12), 0.0)
        taken = taken & _is_accurate(job, block, j, move[j], size, rate)
    _move(job, block, tried, move, ~taken)
    if any_lane(taken):
        _finish(job, block, taken, move, step)
    return lanes & ~taken
