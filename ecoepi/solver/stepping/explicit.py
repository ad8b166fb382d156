"""Take the scheme's own step, with the arithmetic of the kernel's loop, and notice from the
Jacobian where it would be unstable.

Near an equilibrium an unstable step is small until it is too late, so the size of a step says
nothing. Rates here are multiplied by the length of the step.
"""

import math

from ecoepi.solver.layout import Block, Job, Lanes, Status
from ecoepi.solver.simd.assembly import inline, separate
from ecoepi.solver.simd.fields import is_rough, section, state
from ecoepi.solver.simd.functions import exp, log, maximum, minimum
from ecoepi.solver.simd.lanes import any_lane, fma, full, keep_small, sqrt, where
from ecoepi.solver.simd.matrices import log_spectral_radius, set_near_identity
from ecoepi.solver.stepping.conservation import restore_totals
from ecoepi.solver.stepping.evaluation import find_jacobian, is_finite
from ecoepi.solver.stepping.passage import note_passage
from ecoepi.solver.stepping.rescaling import absorb, fail, leap, prepare, rescale, valid
from ecoepi.solver.stepping.step_limits import FAST_DRIFT, LARGE_STEP, grown, is_astray

# Euler's step adds w^2/2 to the logarithm of a cycle that turns by w. At w = FAST_TURNING, that is
# 1/1000.
FAST_TURNING = 0.045
FINER = 1024.0  # steps this much shorter than the fastest rate stand for the true flow
NEGLIGIBLE_GROWTH = 1e-4
# After a transient the rates fall quickly, and plain steps would still gather an error that does
# not shrink with dt. So steps stay implicit while the rate falls by this factor between
# inspections, until it is SETTLED.
FALLING, SETTLED = 0.75, 0.005
# Once a `milstein` step overshoots, it can settle into a false cycle of two steps, which is
# stable as a whole. So it is judged as if it were this much longer.
OVERSHOOT_MARGIN = 1.5
LEAST_EASE = 1e-6  # so that one violent moment does not decide the advice on dt
MOST_FALSE_GROWTH = 0.5  # e-folds


@separate
def fastest_rates(job: Job, block: Block) -> tuple[Lanes, Lanes]:
    """Estimates of the largest eigenvalue, and of the largest imaginary part.

    They are made of the feedback loops through one, two and three states, so that they do not
    depend on any state's units.
    """
    keep_small()
    n, m = job.states, section(block, job.jacobian_row)
    squares = opposed = cubes = full(0.0)
    for i in range(n):
        two, turn, three = m[i * n + i] * m[i * n + i], full(0.0), full(0.0)
        for j in range(n):
            if j == i or not any_lane(abs(m[i * n + j]) > 0.0):
                continue
            loop = m[i * n + j] * m[j * n + i]
            two, turn = two + abs(loop), turn + maximum(full(0.0), -loop)
            for k in range(n):
                if k not in (i, j):
                    loop = m[i * n + j] * m[j * n + k] * m[k * n + i]
                    three = three + maximum(full(0.0), abs(loop))
        squares, opposed = maximum(squares, two), maximum(opposed, turn)
        cubes = maximum(cubes, three)
    matters = cubes > SETTLED**3
    cubic = where(matters, exp(log(cubes) * (1 / 3)), 0.0) if any_lane(matters) else full(0.0)
    return maximum(sqrt(squares), cubic), maximum(sqrt(opposed), cubic)


@separate
def _growths(job: Job, block: Block, rate: Lanes, stretch: Lanes) -> tuple[Lanes, Lanes]:
    """The e-folds by which a disturbance grows in Euler's step, and in the true flow."""
    keep_small()
    n, jacobian = job.states, section(block, job.jacobian_row)
    set_near_identity(job.matrices, jacobian, n, stretch)
    euler = log_spectral_radius(job.matrices, n)
    finer = maximum(rate, 1.0) * FINER
    set_near_identity(job.matrices, jacobian, n, stretch / finer)
    return euler, log_spectral_radius(job.matrices, n) * finer


@separate
def choose_stiff(job: Job, block: Block, lanes: Lanes) -> None:
    """Decide which of some lanes take implicit steps, until they are next inspected."""
    keep_small()
    find_jacobian(job, block, lanes)
    rate, turning = fastest_rates(job, block)
    cycles = lanes & (turning > FAST_TURNING)
    if any_lane(cycles & (rate <= FAST_DRIFT)):
        euler, true = _growths(job, block, rate, full(1.0))
        distorted = euler - true > fma(abs(true), 0.5, NEGLIGIBLE_GROWTH)
        cycles = cycles & (distorted | (rate > FAST_DRIFT))
    settling = (block.stiff > 0.0) & (rate < block.fastest * FALLING) & (rate > SETTLED)
    stiff = (rate > FAST_DRIFT) | cycles | settling
    ease = 0.8 * minimum(FAST_DRIFT / rate, where(cycles, FAST_TURNING / turning, math.inf))
    block.stiff = where(lanes, where(stiff, 1.0, 0.0), block.stiff)
    block.ease = where(lanes, maximum(ease, LEAST_EASE), block.ease)
    block.fastest = where(lanes, rate, block.fastest)


@separate
def fail_if_unstable(job: Job, block: Block, lanes: Lanes, steps: float, heals: bool) -> None:
    """Under `milstein`, fail the lanes whose steps have inflated a disturbance too much.

    The false growth of `steps` steps like the present one is added to `Block.false_growth`. If
    `heals`, stable steps may also reduce that sum.
    """
    keep_small()
    find_jacobian(job, block, lanes)
    rate, turning = fastest_rates(job, block)
    block.fastest = where(
        lanes, maximum(rate, turning * (FAST_DRIFT / FAST_TURNING)), block.fastest
    )
    suspect, added = lanes & ((rate > 1.0) | (turning > FAST_TURNING)), full(-math.inf)
    if any_lane(suspect):
        euler, true = _growths(job, block, rate, where(rate > 1.0, OVERSHOOT_MARGIN, 1.0))
        # Beside a very fast rate, a slow true growth cannot be told from none.
        true = where(true > rate * (1 / FINER), true, 0.0)
        added = where(suspect, (euler - true) * steps, added)
    growth = block.false_growth + (added if heals else maximum(added, 0.0))
    block.false_growth = where(lanes, maximum(full(0.0), growth), block.false_growth)
    fail(job, block, lanes & (block.false_growth > MOST_FALSE_GROWTH), Status.UNSTABLE)


@separate
def keep_totals(job: Job, block: Block) -> None:
    keep_small()
    restore_totals(block, job.totals_row, job.totals, job.states, job.species)


@inline
def take_plain_step(job: Job, block: Block, lanes: Lanes, step: int) -> None:
    part, astray = block.length / job.dt, lanes & ~lanes
    for j in range(job.states):
        x = state(block, j)
        if j >= job.species:
            x.proposed = x.mantissa + x.change
            continue
        outside = lanes & (abs(x.change) > LARGE_STEP)
        if job.in_logarithms and not is_rough(job, j):
            x.proposed = grown(x.mantissa, x.change)
        else:
            x.proposed = fma(x.mantissa, x.change, x.mantissa)
        astray = astray | (outside & is_astray(x.proposed))
    if job.totals:
        keep_totals(job, block)
    for j in range(job.states):
        x = state(block, j)
        old, x.mantissa = x.mantissa, where(lanes, x.proposed, x.mantissa)
        x.integral = where(lanes, x.integral + x.mantissa * part, x.integral)
        if j < job.species:
            x.drift_total = where(lanes, x.drift_total + (x.drift + x.correction), x.drift_total)
            if any_lane(x.mantissa < x.near):
                note_passage(x, lanes, old, x.variance, step)
    if any_lane(astray):
        rescale(job, block, astray)


@separate
def take_milstein_step(job: Job, block: Block, lanes: Lanes, fast: Lanes, step: int) -> None:
    """Take a `milstein` step whole, whatever its size, as a paper's own program would."""
    keep_small()
    for j in range(job.states):
        x = state(block, j)
        fail(job, block, lanes & ~is_finite(x.change), Status.UNDEFINED)
        spent = lanes & (x.change <= -1.0)
        if j < job.species and any_lane(spent):
            fail(job, block, spent & (x.drains == 0.0) & (x.power == 0.0), Status.NEGATIVE)
            absorb(job, block, j, spent & valid(block))
            x.change, x.drift = where(spent, 0.0, x.change), where(spent, 0.0, x.drift)
    if any_lane(fast & valid(block)):
        fail_if_unstable(job, block, fast & valid(block), 1.0, False)
    lanes = lanes & valid(block)
    for j in range(job.species):
        x = state(block, j)
        leaps = lanes & (x.drift > 1.0) & (x.change > 1.0)
        if any_lane(leaps):
            leap(job, x, leaps, x.change + 1.0, x.excess)
            prepare(job, block)
            x.change, x.drift = where(leaps, 0.0, x.change), where(leaps, 0.0, x.drift)
            x.variance = where(leaps, 0.0, x.variance)
    take_plain_step(job, block, lanes, step)
