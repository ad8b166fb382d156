"""Random numbers other than the Brownian increments.

Each is a hash of the path's key, of its purpose and of a count, such as how often a clock has rung.
So it does not depend on what else has been drawn, and neighbouring points have the same ones.
"""

from ecoepi.engine.functions import exp, log, maximum
from ecoepi.engine.lanes import (
    any_lane,
    fma,
    from_bits,
    full,
    inline,
    keep_small,
    separate,
    sqrt,
    to_bits,
    where,
)
from ecoepi.engine.layout import Job, Lanes
from ecoepi.engine.noise import MIX_2, hashed, normals
from ecoepi.engine.wide import BITS_OF_ONE

JUMP, REGIME, BOUNDARY = range(PURPOSES := 3)
MOST_TRIES = 64  # each succeeds with a chance of over 0.95


@separate
def key_for(job: Job, purpose: int, which: int, count: Lanes) -> Lanes:
    return hashed(hashed(job.chance[0], which * PURPOSES + purpose) ^ to_bits(count), 1)


@inline
def _as_uniform(bits: Lanes) -> Lanes:
    return from_bits((bits >> 12) | BITS_OF_ONE) - (1.0 - 2.0**-53)


@separate
def uniform(key: Lanes, number: int) -> Lanes:
    """A uniform draw between 0 and 1, which is never exactly 0 or 1."""
    return _as_uniform(hashed(key, number))


@separate
def exponential(key: Lanes, number: int) -> Lanes:
    return -log(_as_uniform(hashed(key, number)))


@separate
def two_normals(key: Lanes, number: int) -> tuple[Lanes, Lanes]:
    return normals(hashed(key, number))


@separate
def normals_at_cut(job: Job, k: int) -> tuple[Lanes, Lanes]:
    """The normals with which noises k and k + 1 are split where the present segment ends."""
    return normals(hashed(job.keys[k] + (job.segment + 1) * MIX_2, job.step))


@separate
def gamma(key: Lanes, shape: Lanes, lanes: Lanes) -> Lanes:
    """A gamma draw by the method of Marsaglia and Tsang (2000), with their rule for shape < 1."""
    keep_small()
    small = lanes & (shape < 1.0)
    d = where(shape < 1.0, shape + 1.0, shape) - 1 / 3
    result, spread = d, 1.0 / sqrt(9.0 * d)
    for i in range(MOST_TRIES):
        z = two_normals(key, 2 * i + 1)[0]
        root = fma(z, spread, 1.0)
        cube = root * root * root
        draw, square = uniform(key, 2 * i + 2), z * z
        taken = lanes & (draw < fma(square * square, -0.0331, 1.0))  # their quick, sufficient test
        if any_lane(lanes & ~taken):
            taken = taken | lanes & (log(draw) < fma(d, 1.0 - cube + log(cube), square * 0.5))
        result, lanes = where(taken, d * cube, result), lanes & ~taken
        if not any_lane(lanes):
            break
    if not any_lane(small):
        return result
    boost = exp(-exponential(key, 0) / maximum(shape, full(1e-300)))
    return where(shape < 1.0, result * boost, result)
