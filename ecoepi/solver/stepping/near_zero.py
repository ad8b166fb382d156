"""The step of a rough species near 0, where the scheme's own step could pass below it.

Over one step its drift is taken as an inflow plus a constant growth rate, and its variance as a
power of x. That process is solved exactly, so absorption and reflection carry no bias.

- If the noise vanishes at 0, a power of x is a squared Bessel process. It is drawn, with or without
  absorption, as by Makarov and Glew (2010), Exact simulation of Bessel diffusions.
- If it does not, x is a Brownian motion with drift, and the least value of its bridge is drawn.
  A fed species is reflected there. But reflection adds individuals, and if the noise at 0 is that
  of other species, the added ones would keep each other alive. Nor do reactions add any. So then
  the inflow comes first, and the noise stops at 0, which leaves the mean as the equations have it.

While the scheme moves the other states, such a species is *held*. It lands afterwards. All sizes
here are in units of the species' present value.

A species is *fed* if it has an inflow, which is a positive drift at 0.
"""

import math

from ecoepi.solver.layout import WATCHED, Block, Job, Lanes, Rows, State
from ecoepi.solver.simd import extended
from ecoepi.solver.simd.assembly import inline, optional, separate
from ecoepi.solver.simd.fields import is_rough, state
from ecoepi.solver.simd.functions import (
    LN2,
    clip,
    exp,
    exprel,
    floor,
    log,
    maximum,
    minimum,
    small_exprel,
)
from ecoepi.solver.simd.lanes import any_lane, fma, full, keep_small, sqrt, where
from ecoepi.solver.simd.noise import (
    BOUNDARY,
    MIX_1,
    MIX_2,
    exponential,
    gamma,
    hashed,
    key_for,
    normals,
)
from ecoepi.solver.stepping.evaluation import evaluate
from ecoepi.solver.stepping.explicit import keep_totals
from ecoepi.solver.stepping.passage import LEAST_LOG_CHANCE
from ecoepi.solver.stepping.rescaling import move_to, moves_quietly, prepare, rescale
from ecoepi.solver.stepping.step_limits import FAST_DRIFT, NEAR_ZERO
from ecoepi.tolerances import NEARLY_EQUAL

# A fed species is never left at exactly 0, from where its next step would be slow, but at this
# share of one step's inflow.
FLOOR = 2.0**-24
# An inflow this much smaller than the noise is left out, or else two species that feed each other
# could not reach 0 together. Such an inflow would found a population once in 1e9 generations.
FEEBLE = 1e-9
LUMPED = 0.1  # noise that vanishes like x may be this share of the variance, and count as rough
# A step may miss a passage below the threshold that turns back before 0. This is the logarithm of
# the share of the passages that may be missed.
LEAST_LOG_SHARE = math.log(1e-3)
LARGEST_NORMAL = 8.0
IN_REACH = 32.0  # no short step reaches the threshold from more than this many times its level


@inline
def _smooth_variance(x: State) -> Lanes:
    """The part of the variance per capita that does not grow as the species falls."""
    smooth = x.rest_variance - x.steepness / x.power
    return minimum(maximum(smooth, full(0.0)), x.zero_variance + x.rest_variance)


@inline
def hold(x: State, lanes: Lanes, part: Lanes) -> Lanes:
    """The lanes in which a rough species is near 0, going by the variance of a whole step."""
    near = (x.variance - _smooth_variance(x) > part * NEAR_ZERO) & (x.variance < math.inf)
    return lanes & near & (abs(x.inflow) + abs(x.growth) < math.inf)


@optional
def _hold(job: Job, block: Block, lanes: Lanes) -> None:
    """Mark the rough species that are near 0 as held, and cancel the scheme's step for them."""
    keep_small()
    for j in range(job.species):
        if not is_rough(job, j):
            continue
        x = state(block, j)
        held = hold(x, lanes & (block.frozen == 0.0), block.length / job.dt)
        x.held = where(held, 1.0, 0.0)
        x.change, x.drift = where(held, 0.0, x.change), where(held, 0.0, x.drift)
        x.shock, x.variance = where(held, 0.0, x.shock), where(held, 0.0, x.variance)


@inline
def evaluate_start(job: Job, block: Block, lanes: Lanes, noise: Rows) -> bool:
    """Call `evaluate` and return its result, after holding the species that are near 0."""
    doubted = evaluate(job, block, lanes, noise)
    if job.rough:
        _hold(job, block, lanes)
    return doubted


@inline
def _is_brownian(x: State) -> Lanes:
    """Whether the noise at 0 outweighs the rest, over the distance that a step covers."""
    rest = maximum(x.rest_variance, full(0.0))
    return x.zero_variance > rest * rest


@inline
def _has_root_noise(x: State) -> Lanes:
    """Whether the noise is proportional to sqrt(x).

    Only then is a constant inflow a part of the Bessel process.
    """
    return abs(x.power - 1.0) < NEARLY_EQUAL


@inline
def _index(x: State) -> Lanes:
    """The Bessel process's index, which is half its dimension, less 1.

    The process reaches 0 if the index is negative.
    """
    return where(_has_root_noise(x), 2.0 * x.inflow / x.rest_variance, 0.0) - 1.0 / x.power


@separate
def _may_pass_unseen(x: State) -> Lanes:
    """Whether a Bessel step could go below the threshold and back, without touching 0."""
    index, height = _index(x), log(x.mantissa / x.threshold) * x.power
    index = where((x.power < 1.0) & ~_has_root_noise(x) & (x.inflow > 0.0), 0.0, index)
    reach = height + maximum(log(x.rest_variance), full(0.0))
    seldom = (index * height > -LEAST_LOG_CHANCE) | (index * reach < LEAST_LOG_SHARE)
    return ~seldom & ~_is_brownian(x)


@inline
def _is_too_long(x: State, held: Lanes) -> Lanes:
    """The increments play no part, as halving only after some of them would bias the law."""
    whole = x.zero_variance + x.rest_variance
    refused = _smooth_variance(x) > maximum(whole * LUMPED, full(NEAR_ZERO))
    refused = refused | held & (abs(x.growth) > FAST_DRIFT)
    watched = held & (x.threshold > 0.0) & (x.rest_variance > 2 * NEAR_ZERO)
    if any_lane(watched):
        refused = refused | watched & _may_pass_unseen(x)
    return refused


@optional
def too_long_near_zero(job: Job, block: Block, lanes: Lanes) -> Lanes:
    """The lanes in which the piece is too long for some rough species, and must be halved."""
    keep_small()
    refused = lanes & ~lanes
    for j in range(job.species):
        if is_rough(job, j):
            refused = refused | _is_too_long(state(block, j), state(block, j).held > 0.0)
    return refused & lanes & (block.frozen == 0.0)


@inline
def _without_noise(x: State) -> Lanes:
    return fma(x.inflow + x.growth, small_exprel(x.growth), 1.0)


@separate
def _brownian_step(x: State, key: Lanes, z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Draw the end of a Brownian step, the least value on the way, and what reflection added."""
    variance = (x.zero_variance + x.rest_variance) * exprel(2.0 * x.growth)
    mean, fed = _without_noise(x), x.inflow > 0.0
    reflects = fed & (x.outside_noise > 0.0)
    start, end = where(fed & ~reflects, mean, 1.0), fma(sqrt(variance), z, mean)
    spread = sqrt(fma(end - start, end - start, 2.0 * variance * exponential(key, 0)))
    least = (start + end - spread) * 0.5
    lift = where(reflects, maximum(-least, 0.0), 0.0)
    return where((least > 0.0) | reflects, end + lift, 0.0), least, lift


@inline
def _bessel_step(x: State, key: Lanes, z: Lanes, lanes: Lanes) -> tuple[Lanes, Lanes]:
    """Draw the end of a Bessel step, and whether the species touches 0 on the way."""
    root, index = _has_root_noise(x), _index(x)
    start = fma(x.growth, small_exprel(x.growth), 1.0)
    unit = x.rest_variance * 0.25 * small_exprel(-x.growth)
    if any_lane(lanes & ~root):  # With any other power the drift acts first, and then the noise.
        start = where(root, start, maximum(_without_noise(x), full(0.0)))
        other = x.rest_variance * 0.25 * x.power * x.power * exp(-x.power * log(start))
        unit = where(root, unit, other)
    first, second = normals(hashed(key, 2))  # a lane uses the second in only one of two ways
    twice = 2.0 * gamma(hashed(key, 1), abs(index), first, lanes)
    left = 1.0 / unit - where(index < 0.0, twice, 0.0)  # below 0 if it gets there
    along = sqrt(maximum(left, full(0.0))) + z
    end = unit * (fma(along, along, second * second) + where(index < 0.0, 0.0, twice))
    touches = ~(left > 0.0)
    end = where(touches, 0.0, end)
    returns = lanes & touches & (index > -1.0) & root
    if any_lane(returns):
        rise = 2.0 * gamma(hashed(key, 3), index + 1.0, second, returns) * unit * (-left / twice)
        end = where(returns, rise, end)
    if any_lane(lanes & ~root):
        end = where(root | touches, end, exp(log(end) / x.power))
    # Where an inflow keeps a species off 0, a touch of 0 comes only from applying the drift and the
    # noise in turn, so it does not count.
    kept_off = (x.power < 1.0) & ~root & (x.inflow > 0.0)
    return start * end, touches & ~kept_off


@separate
def _bridge_passes(x: State, key: Lanes, end: Lanes) -> Lanes:
    """Whether a short step passes below the threshold. ln x is then close to a Brownian bridge."""
    level = x.threshold / x.mantissa
    return 2.0 * log(level) * log(level / end) < exponential(key, 4) * x.rest_variance / sqrt(end)


@inline
def _least_inflow(x: State, lanes: Lanes) -> Lanes:
    """A smaller inflow is FEEBLE."""
    reach = x.rest_variance
    if any_lane(lanes & ~_has_root_noise(x)):
        reach = where(_has_root_noise(x), reach, exp(log(reach) / x.power))
    return where(_is_brownian(x), 0.0, reach * FEEBLE)


@separate
def _draw_end(job: Job, x: State, j: int, lanes: Lanes) -> tuple[Lanes, Lanes]:
    """Where a held species ends, and whether it has dipped below the threshold. Sets its `lift`."""
    key = key_for(job, BOUNDARY, full(j), full(job.step)) + (job.segment * MIX_1 + job.node * MIX_2)
    z = clip(x.kick / sqrt(x.zero_variance + x.rest_variance), LARGEST_NORMAL)
    brownian, end, dipped = lanes & _is_brownian(x), z, lanes & ~lanes
    x.lift = full(0.0)
    if any_lane(lanes & ~brownian):
        end, dipped = _bessel_step(x, key, z, lanes & ~brownian)
        short = lanes & (x.rest_variance <= 2 * NEAR_ZERO) & (x.mantissa < x.threshold * IN_REACH)
        if any_lane(short):
            dipped = dipped | short & _bridge_passes(x, key, end)
    if any_lane(brownian):
        own_end, least, lift = _brownian_step(x, key, z)
        x.lift = where(brownian, extended.narrow((lift * x.mantissa, x.exponent)), 0.0)
        end = where(brownian, own_end, end)
        dipped = brownian & (least * x.mantissa < x.threshold) | ~brownian & dipped
    low = lanes & (end <= x.inflow * FLOOR)
    return where(low, where(x.inflow < _least_inflow(x, low), 0.0, x.inflow * FLOOR), end), dipped


@inline
def land_quietly(
    job: Job, x: State, j: int, held: Lanes, proposed: Lanes, stuck: Lanes
) -> tuple[Lanes, Lanes]:
    """For a kernel: the next mantissa, and `stuck` with the lanes whose landing needs the driver.

    The driver then makes the same draws, so that it is no bias to have looked at them.
    """
    stuck, x.lift, job.node = stuck | _is_too_long(x, held), full(0.0), 1
    if not any_lane(held & ~stuck):
        return proposed, stuck
    end, dipped = _draw_end(job, x, j, held & ~stuck)
    job.is_eventful, landing = 1, x.mantissa * end
    quiet = moves_quietly(x, landing) & ~(dipped & (x.crossing == WATCHED))
    return where(held, landing, proposed), stuck | held & ~quiet


@optional
def plan_landings(job: Job, block: Block, lanes: Lanes) -> None:
    """Draw where each held species will land.

    This must come before the scheme's step, which may evaluate the model elsewhere.
    """
    keep_small()
    for j in range(job.species):
        x = state(block, j)
        held = lanes & (x.held > 0.0)
        if not any_lane(held):
            continue
        end, dipped = _draw_end(job, x, j, held)
        x.landing_mantissa, x.landing_exponent = extended.widen(x.mantissa * end, x.exponent)
        x.dipped, feeble = where(dipped, 1.0, 0.0), held & (end == 0.0)
        if any_lane(feeble):  # so that such an inflow does not lift the species off 0 again
            least = _least_inflow(x, feeble)
            waking = floor(log(least * x.mantissa) * (1 / LN2)) + x.exponent
            x.waking = where(feeble & (x.inflow < least), maximum(waking, x.least_waking), x.waking)


@optional
def land(job: Job, block: Block, lanes: Lanes) -> None:
    """Move the held species in the lanes whose step was taken."""
    keep_small()
    landed, changed, when = lanes & ~lanes, False, full(job.step + 1.0)
    for j in range(job.species):
        x = state(block, j)
        held = lanes & (x.held > 0.0)
        if any_lane(held):
            value = x.landing_mantissa, x.landing_exponent
            x.reflected = where(held, x.reflected + x.lift, x.reflected)
            changed |= move_to(job, x, held, value, x.dipped > 0.0, when)
            landed = landed | held
    if changed:
        prepare(job, block)
    if job.totals and any_lane(landed):
        for j in range(job.states):
            state(block, j).proposed = state(block, j).mantissa
        keep_totals(job, block)
        for j in range(job.states):
            x = state(block, j)
            x.mantissa = where(landed, x.proposed, x.mantissa)
            x.drift_total = where(landed, x.drift_total + x.correction, x.drift_total)
    if any_lane(landed):
        rescale(job, block, landed)


@optional
def reconsider_inflows(job: Job, block: Block, lanes: Lanes) -> None:
    """Undo what `plan_landings` did to `State.waking`.

    An inflow that was feeble may not stay so, as the noise may have weakened since.
    """
    keep_small()
    changed = False
    for j in range(job.species):
        x = state(block, j)
        changed |= any_lane(lanes & (x.waking > x.least_waking))
        x.waking = where(lanes, x.least_waking, x.waking)
    if changed:
        prepare(job, block)
