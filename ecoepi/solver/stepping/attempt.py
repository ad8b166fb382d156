"""Try one step, or one piece of a step, in whichever way each lane needs."""

import math

from ecoepi.solver.invariants import ABSENT, RARE
from ecoepi.solver.layout import Block, Job, Lanes, Rows, Status
from ecoepi.solver.simd.fields import is_rough, section, state
from ecoepi.solver.simd.functions import log, maximum
from ecoepi.solver.simd.lanes import any_lane, fma, full, inline, keep_small, separate, where
from ecoepi.solver.stepping.evaluation import find_jacobian, is_finite
from ecoepi.solver.stepping.explicit import take_milstein_step, take_plain_step
from ecoepi.solver.stepping.implicit import take_implicit_step
from ecoepi.solver.stepping.near_zero import evaluate_start, land, plan_landings, too_long_near_zero
from ecoepi.solver.stepping.rescaling import absorb, fail, leap, prepare, valid
from ecoepi.solver.stepping.step_limits import (
    FAST_DRIFT,
    MOST_MISSED,
    ROUGH_STEP,
    is_fast,
    is_noisy,
)
from ecoepi.structure.vanishing import UNFED

TOO_FAST, UNDEFINED = float(Status.TOO_FAST), float(Status.UNDEFINED)

# A species is dwarfed by its inflow if one step brings DWARFED times what it has. It is then lifted
# to the share LIFTED of that inflow. This amount is negligible, but subdivided steps can follow the
# species from there.
DWARFED, LIFTED = 2.0**32, 2.0**-20
# After a lift, a step should bring 1/LIFTED times what the species has. If it brings less than
# CHOKED times, the species was lifted too far.
CHOKED = 2.0**10
LAST_MOMENT = 0.25  # a species that would reach 0 within this share of a step is put there
PIECES_ALLOWED, PIECES_FOR_EACH_STEP = 100_000.0, 512.0
IMPLICIT_COST = 24.0  # of one attempt, in steps of the kernel's loop


@separate
def _lower(job: Job, block: Block, j: int, lanes: Lanes, least_drift: Lanes) -> None:
    """Bring a species down, by bisection, to where a step brings about `least_drift` per capita.

    An inflow such as y/(x + y) shrinks as x rises, so `_lift` may have raised x too far.
    """
    keep_small()
    x, bits, too_high = state(block, j), -RARE / 4, lanes
    while bits >= 1:
        leap(job, x, lanes, full(1.0), where(too_high, full(-bits), full(bits)))
        prepare(job, block)
        evaluate_start(job, block, lanes, job.no_noise)
        too_high, bits = ~(x.drift >= least_drift) & (x.held == 0.0), bits / 2


@separate
def _lift(job: Job, block: Block, lanes: Lanes) -> Lanes:
    """Raise each species that its inflow dwarfs. Returns the lanes in which there was one."""
    keep_small()
    n, lifted, fall = job.states, lanes & ~lanes, full(1.0)
    find_jacobian(job, block, lanes)
    for j in range(job.species):
        # The inflow may come from a species that is gone after a small part of the step.
        fall = maximum(fall, -state(block, j).drift)
    for j in range(job.species):
        x = state(block, j)
        # An inflow per capita falls as the species rises. A growth rate does not.
        share = -section(block, job.jacobian_row)[j * n + j] / x.drift
        fed = (x.exponent < ABSENT) | ((share > 0.01) & (share < 100.0))
        raised = lanes & fed & (x.drift > fall * DWARFED)
        job.vectors[j] = where(raised, 1.0, 0.0)  # no step is using `job.vectors` yet
        if any_lane(raised):
            leap(job, x, raised, x.drift / fall * LIFTED, x.excess)
            lifted = lifted | raised
    if not any_lane(lifted):
        return lifted
    prepare(job, block)
    for j in range(job.species):
        evaluate_start(job, block, lifted, job.no_noise)
        x = state(block, j)
        choked = (job.vectors[j] > 0.0) & (x.drift < fall * CHOKED) & (x.held == 0.0)
        if any_lane(choked):
            _lower(job, block, j, choked, fall * CHOKED)
    return lifted


@separate
def _drain(job: Job, block: Block, lanes: Lanes) -> Lanes:
    """Put at 0 each species that a loss is about to take there. Returns the lanes with one.

    Under a loss per capita that is proportional to x^-q, the slope of that loss is q times the
    loss, and is also 1 over the time that is left. Steps in ln x would take long over the last of
    it.
    """
    keep_small()
    drained, has_jacobian = lanes & ~lanes, False
    for j in range(job.species):
        x, least = state(block, j), block.length / (job.dt * LAST_MOMENT)
        falling = lanes & (x.drains > 0.0) & (-x.drift > maximum(least, x.variance * 100.0))
        if not any_lane(falling):
            continue
        if not has_jacobian:
            find_jacobian(job, block, lanes)
            has_jacobian = True
        slope = section(block, job.jacobian_row)[j * job.states + j]
        # If there is an inflow, only a loss that stays the same down to 0 surely outweighs it.
        gone = falling & (slope > least) & ((x.drains == UNFED) | (slope > x.drift * -0.99))
        absorb(job, block, j, gone)
        drained = drained | gone
    return drained


@inline
def is_spent(block: Block, step: int) -> Lanes:
    """The lanes that have tried more pieces than a path is allowed by this step."""
    return block.pieces > PIECES_ALLOWED + PIECES_FOR_EACH_STEP * step


@inline
def _largest_drift(job: Job, block: Block) -> Lanes:
    largest = full(0.0)
    for j in range(job.states):
        x = state(block, j)
        largest = maximum(largest, abs(x.drift if j < job.species else x.own_slope))
    return largest


@separate
def _mend_start(job: Job, block: Block, lanes: Lanes, noise: Rows, step: int) -> None:
    """Prepare lanes whose start is hard to step from.

    Species that are about to reach 0 are put there, and those that their inflow dwarfs are lifted.
    A lane fails if its equations are undefined, or if it has tried too many pieces.
    """
    keep_small()
    again = lanes
    if job.in_logarithms and any_lane(_drain(job, block, lanes)):
        evaluate_start(job, block, lanes, noise)
    while True:
        dwarfed = lanes & ~lanes
        for j in range(job.states):
            x = state(block, j)
            fail(job, block, again & ~is_finite(x.drift + x.variance), UNDEFINED)
            if j < job.species:
                dwarfed = dwarfed | (x.drift > DWARFED)
        fail(job, block, again & is_spent(block, step), TOO_FAST)
        again = again & dwarfed & valid(block)
        if not ((job.in_logarithms or job.rough) and any_lane(again)):
            return
        again = _lift(job, block, again)
        if not any_lane(again):
            return
        block.pieces = block.pieces + where(again, 1.0, 0.0)
        evaluate_start(job, block, lanes & valid(block), noise)


@inline
def _is_fast(job: Job, block: Block) -> Lanes:
    """Whether the drift is too large for a plain step."""
    fast = full(0.0) > 0.0
    for j in range(job.states):
        x = state(block, j)
        if j < job.species:
            fast = fast | is_fast(x.change, x.drift)
        fast = fast | (abs(x.own_slope) > FAST_DRIFT) | ~is_finite(x.change)
    return fast


@inline
def _is_noisy(job: Job, block: Block) -> Lanes:
    """Whether the noise is too large for a step of any kind."""
    noisy = full(0.0) > 0.0
    for j in range(job.species):
        x = state(block, j)
        change = where(block.stiff > 0.0, x.shock, x.change)
        if is_rough(job, j):
            noisy = noisy | (abs(change) > ROUGH_STEP)
        else:
            noisy = noisy | is_noisy(change, x.shock, x.exact_shock)
    return noisy & (block.frozen == 0.0)


@inline
def _is_too_sharp(job: Job, block: Block, lanes: Lanes) -> Lanes:
    """Whether the piece could leap over a switch or a narrow function; see `sharp_functions.py`.

    Around a narrow function the steps become implicit, so that their error is controlled.
    """
    part = where(block.frozen > 0.0, 0.0, block.length / job.dt)
    block.nearness = block.narrow_sharpness * part
    narrow = lanes & (block.nearness * block.refinement > 1.0)
    block.stiff = where(narrow, 1.0, block.stiff)
    block.forced = where(block.narrow_sharpness * block.refinement > 1.0, 1.0, block.forced)
    block.leeway = block.switch_sharpness * part * MOST_MISSED
    return narrow | (lanes & (block.switch_sharpness * part * block.refinement > 1.0))


@inline
def _take(job: Job, block: Block, lanes: Lanes, fast: Lanes, step: int) -> Lanes:
    """Take the scheme's step for all states but those that `near_zero.py` holds.

    Returns the lanes that refuse the step, because they need a shorter one.
    """
    if not job.in_logarithms:
        take_milstein_step(job, block, lanes, fast, step)
        return lanes & ~lanes
    if any_lane(fast):
        block.fastest = where(fast & (block.stiff == 0.0), math.inf, block.fastest)
        block.stiff = where(fast, 1.0, block.stiff)
    refused = lanes & _is_noisy(job, block)
    plain, implicit = (
        lanes & ~refused & (block.stiff == 0.0),
        lanes & ~refused & (block.stiff > 0.0),
    )
    if any_lane(plain):
        take_plain_step(job, block, plain, step)
    if any_lane(implicit):
        avoidable = implicit & (block.ease < 1.0)
        block.work = where(avoidable, block.work + IMPLICIT_COST, block.work)
        block.step_excess = where(
            avoidable, fma(log(block.ease), -IMPLICIT_COST, block.step_excess), block.step_excess
        )
        refused = refused | take_implicit_step(job, block, implicit, step)
    return refused & valid(block)


@separate
def attempt(job: Job, block: Block, lanes: Lanes, noise: Rows, step: int) -> Lanes:
    """Try to advance by `block.length` from `block.time`.

    Returns the lanes that did not advance, because they need a shorter piece.
    """
    doubted, fast = evaluate_start(job, block, lanes, noise), lanes & ~lanes
    hard = (_largest_drift(job, block) > FAST_DRIFT) | is_spent(block, step)
    if doubted or any_lane(lanes & hard):
        _mend_start(job, block, lanes, noise, step)
        lanes = lanes & valid(block)
        fast = lanes & _is_fast(job, block)
    refused = _is_too_sharp(job, block, lanes)
    lanes = lanes & ~refused
    if job.rough:
        refused = refused | too_long_near_zero(job, block, lanes)
        lanes = lanes & ~refused
        plan_landings(job, block, lanes)
    refused = refused | _take(job, block, lanes, fast & lanes, step)
    if job.rough:
        land(job, block, lanes & ~refused & valid(block))
    return refused
