"""Random numbers on lanes: Brownian paths, and the draws for jumps, regimes and absorption.

Each path has one xoshiro256++ stream (Blackman and Vigna) for each noise, and one more for that
noise's space-time Levy area H, from which the order 1.5 scheme gets the integral of W over a
step, h*(W/2 + H). A step is halved by the Brownian bridge, with normals that are a hash of the
place in the path, so the halves are the same whenever, and whether or not, they are asked for.

A step's increments are `channels` rows: W for each noise, then H for each noise if wanted.

Any other draw is a hash of the path's key, of its purpose and of a count, such as how often a clock
has rung. So it does not depend on what else was drawn, and neighbouring points have the same ones.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from ecoepi.solver.layout import CHUNK, Job, Lanes, Rows
from ecoepi.solver.simd.assembly import inline, separate
from ecoepi.solver.simd.extended import BITS_OF_ONE
from ecoepi.solver.simd.functions import LN2, exp, log, maximum, polynomial
from ecoepi.solver.simd.lanes import (
    any_lane,
    as_words,
    fma,
    from_bits,
    full,
    split_streams,
    split_words,
    sqrt,
    to_bits,
    to_double,
    to_single,
    where,
)
from ecoepi.tolerances import SMALLEST


def _fitted(function: Callable[[np.ndarray], np.ndarray], end: float, degree: int) -> Any:
    """An even function on (-end, end), as a polynomial in the square, to single precision."""
    fit = Chebyshev.interpolate(lambda q: function(np.sqrt(q)), degree, [0, end**2])
    return polynomial(fit.convert(kind=Polynomial).coef.astype(np.float32).tolist(), split=False)


_minus_log_square_over_s = _fitted(lambda s: -4 * np.arctanh(s) / s, 3 - 8**0.5, 3)
_sinc = _fitted(lambda angle: np.sin(angle) / angle, math.pi / 2, 4)
_cosine = _fitted(np.cos, math.pi / 2, 4)
# SplitMix64's constants, as signed numbers.
GOLDEN, MIX_1, MIX_2 = (
    c - 2**64 for c in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


@inline
def _uniform(high: Lanes, low: Lanes) -> Lanes:
    """A uniform draw on (0, 2^40]. With 40 bits, the normals' tails reach 7.5 sigma."""
    fine = from_bits((low & 511) | 0x4B000000) - (2**23 - 0.5)  # 9 bits, and a half
    return fma(to_single(high & 0x7FFFFFFF), 512.0, fine)


@inline
def _square_radius(u: Lanes) -> Lanes:
    """-2 ln(u / 2^40)"""
    above = to_bits(u) - (0x3F3504F3 + (40 << 23))
    m = from_bits((above & 0x7FFFFF) + 0x3F3504F3)  # within a factor sqrt(2) of 1
    s = (m - 1.0) / (m + 1.0)
    return fma(to_single(above >> 23), -2 * LN2, s * _minus_log_square_over_s(s * s))


@inline
def _box_muller(square: Lanes, high: Lanes, low: Lanes, deviation: Lanes) -> tuple[Lanes, Lanes]:
    """Two normals, in single precision.

    The angle has 23 bits, and covers half a turn. The one bit left over is the radius's sign.
    """
    radius = from_bits(to_bits(sqrt(square)) ^ (high & -0x80000000)) * deviation
    angle = to_single((low & -512) | 256) * (math.pi / 2**32)
    q = angle * angle
    return radius * angle * _sinc(q), radius * _cosine(q)


@inline
def draw(streams: Rows, out: Rows, noises: int, channels: int, dt: float) -> None:
    """Write the increments of the next CHUNK steps to `out`, working in single precision.

    The work is split into three short loops, because one long chain of dependent operations would
    leave the CPU waiting. Until a pair of steps has its normals, its two rows hold the random words
    from which they are made.
    """
    words, pairs = as_words(out), CHUNK // 2
    for c in range(channels):
        s0, s1, s2, s3 = streams[4 * c], streams[4 * c + 1], streams[4 * c + 2], streams[4 * c + 3]
        for pair in range(pairs):
            total, first = s0 + s3, 2 * (2 * pair * channels + c)
            high, low = split_streams(((total << 23) | (total >> 41)) + s0)
            words[first], words[first + 1] = high, low
            words[first + 2 * channels] = to_bits(_uniform(high, low))
            s2, s3 = s2 ^ s0, s3 ^ s1
            s0, s1, s2, s3 = s0 ^ s3, s1 ^ s2, s2 ^ (s1 << 17), (s3 << 45) | (s3 >> 19)
        streams[4 * c], streams[4 * c + 1], streams[4 * c + 2], streams[4 * c + 3] = s0, s1, s2, s3
        for pair in range(pairs):
            second = 2 * ((2 * pair + 1) * channels + c)
            words[second] = to_bits(_square_radius(from_bits(words[second])))
        deviation = to_single(sqrt(full(dt if c < noises else dt / 12)))
        for pair in range(pairs):
            first = 2 * (2 * pair * channels + c)
            second = first + 2 * channels
            z, n = _box_muller(from_bits(words[second]), words[first], words[first + 1], deviation)
            out[first // 2], out[second // 2] = to_double(z), to_double(n)


@inline
def hashed(key: Lanes, number: int) -> Lanes:
    """Hash a key and a number to random bits, which can serve as a key in turn."""
    z = key + number * GOLDEN
    z = (z ^ (z >> 30)) * MIX_1
    z = (z ^ (z >> 27)) * MIX_2
    return z ^ (z >> 31)


@inline
def normals(bits: Lanes) -> tuple[Lanes, Lanes]:
    high, low = split_words(bits)
    sine, cosine = _box_muller(_square_radius(_uniform(high, low)), high, low, 1.0)
    return to_double(sine), to_double(cosine)


@inline
def halve(
    keys: Rows,
    whole: Rows,
    halves: Rows,
    noises: int,
    channels: int,
    step: int,
    node: int,
    h: Lanes,
    segment: int,
) -> None:
    """Split increments over a length h into two. `halves` may begin at `whole`.

    The pieces of a drawn `step` are numbered as a heap: node 1 has the halves 2 and 3. Where
    events cut the step into segments, each has a heap of its own.
    """
    for k in range(noises):
        z, n = normals(hashed(hashed(keys[k] + segment * MIX_1, step), node))
        w = whole[k]
        if channels == noises:
            shift = z * sqrt(h / 4.0)
        else:
            area, z, n = whole[noises + k], z * sqrt(h / 16.0), n * sqrt(h / 12.0)
            shift = fma(area, 1.5, z)
            halves[noises + k] = area * 0.25 + (n - z) * 0.5
            halves[channels + noises + k] = area * 0.25 - (n + z) * 0.5
        halves[k] = fma(w, 0.5, shift)
        halves[channels + k] = fma(w, 0.5, -shift)


@inline
def join(halves: Rows, whole: Rows, noises: int, channels: int) -> None:
    """The inverse of `halve`."""
    for k in range(noises):
        first, second = halves[k], halves[channels + k]
        if channels > noises:
            areas = halves[noises + k] + halves[channels + noises + k]
            whole[noises + k] = areas * 0.5 + (first - second) * 0.25
        whole[k] = first + second


JUMP, REGIME, BOUNDARY = range(PURPOSES := 3)
REACTION, CONDITION = -(2**32), -(2**33)  # the numbers of keys that no other draw uses
MOST_TRIES = 64  # each succeeds with a chance of over 0.95


@inline
def key_for(job: Job, purpose: int, which: Lanes, count: Lanes) -> Lanes:
    """`which` is the number of a jump or a species."""
    return hashed(job.chance[0] ^ to_bits(fma(count, 256.0, which * PURPOSES + purpose)), 1)


@inline
def _as_uniform(bits: Lanes) -> Lanes:
    return from_bits((bits >> 12) | BITS_OF_ONE) - (1.0 - 2.0**-53)


@separate
def uniform(key: Lanes, number: int) -> Lanes:
    """A uniform draw between 0 and 1, which is never exactly 0 or 1."""
    return _as_uniform(hashed(key, number))


def _exponential(key: Lanes, number: int) -> Lanes:
    return -log(_as_uniform(hashed(key, number)))


exponential, quick_exponential = separate(_exponential), inline(_exponential)


@separate
def two_normals(key: Lanes, number: int) -> tuple[Lanes, Lanes]:
    return normals(hashed(key, number))


@inline
def normals_at_cut(job: Job, k: int) -> tuple[Lanes, Lanes]:
    """The normals with which noises k and k + 1 are split where the present segment ends."""
    return normals(hashed(job.keys[k] + (job.segment + 1) * MIX_2, job.step))


@inline
def gamma(key: Lanes, shape: Lanes, z: Lanes, lanes: Lanes) -> Lanes:
    """A gamma draw by the method of Marsaglia and Tsang (2000), with their rule for shape < 1.

    Its first try uses the normal draw z.
    """
    d = where(shape < 1.0, shape + 1.0, shape) - 1 / 3
    result, spread, small = d, 1.0 / sqrt(9.0 * d), lanes & (shape < 1.0)
    high, low = split_words(hashed(key, 0))
    fall = to_double(_square_radius(_uniform(low, low))) * -0.5
    for i in range(MOST_TRIES):
        root = fma(z, spread, 1.0)
        cube, slack = root * root * root, to_double(_square_radius(_uniform(high, high)))
        taken = lanes & (fma(d, 1.0 - cube + log(cube), fma(z, z, slack) * 0.5) > 0.0)
        result, lanes = where(taken, d * cube, result), lanes & ~taken
        if not any_lane(lanes):
            break
        z, high = normals(hashed(key, 2 * i + 1))[0], split_words(hashed(key, 2 * i + 2))[0]
    if not any_lane(small):
        return result
    return where(small, result * exp(fall / maximum(shape, full(SMALLEST))), result)
