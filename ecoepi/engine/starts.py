"""What the driver is given to start from: a block's first rows for each point, and the seeds."""

from collections.abc import Sequence

import numpy as np

from ecoepi.engine import layout as L
from ecoepi.engine.invariants import MANTISSA_BITS, RARE, ZERO
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.sudden import Windows

INCREMENT, AREA, BRIDGE, PASSAGE = range(4)  # the purposes of random numbers


def starting_rows(
    dynamics: Dynamics,
    threshold: float,
    points: np.ndarray,
    rarity: np.ndarray,
    weights: np.ndarray,
    windows: Windows,
) -> np.ndarray:
    """Over (point, row). `weights` are the conserved totals', over (point, total, state)."""
    n, species = dynamics.states, dynamics.species
    sections = L.Sections.of(n, dynamics.parameters, weights.shape[1])
    rows = np.zeros((len(points), sections.slopes_row))

    def field(name: str, count: int) -> np.ndarray:
        return rows[:, L.row_of(name, 0) :: L.STATE_ROWS][:, :count]

    x, held = points[:, :species], rarity > 0
    mantissa, exponent = np.frexp(x)
    ordinary = (x >= 2.0**-MANTISSA_BITS) & (x < 2.0**MANTISSA_BITS)
    field("mantissa", n)[:] = points[:, :n]
    field("mantissa", species)[:] = np.where(x == 0, 1.0, np.where(ordinary, x, mantissa))
    field("exponent", species)[:] = np.where(x == 0, ZERO, exponent * ~ordinary) + rarity * RARE
    crossing = np.where(held | (x < threshold), 0, L.WATCHED)
    field("crossing", n)[:] = L.WATCHED
    field("crossing", species)[:] = np.where((x == 0) & ~held, L.UNBORN, crossing)

    rows[:, L.row_of("longest")] = windows.longest
    rows[:, L.row_of("window")], rows[:, L.row_of("last_window")] = windows.first, windows.last
    rows[:, sections.parameters_row : sections.totals_row] = points[:, n:]
    first = sections.totals_row + L.TOTAL_ROWS + L.field_names(L.Member).index("weight")
    for k in range(weights.shape[1]):
        own = first + k * (L.TOTAL_ROWS + n * L.MEMBER_ROWS)
        rows[:, own :: L.MEMBER_ROWS][:, :n] = weights[:, k]
    return rows


def seeds(dynamics: Dynamics, seed: int, purposes: Sequence[int], paths: range) -> np.ndarray:
    """Over (row, path): each channel's 256 bits of state, each noise's key for the bridge, and
    the bits of each species' `luck`.

    Philox is a keyed bijection of (path, noise, purpose), so streams start at unrelated places
    in xoshiro's period of 2^256, and no two overlap in practice.
    """

    def words(which: int, purpose: int) -> np.ndarray:
        generator = np.random.Philox(key=seed, counter=[paths.start, which, purpose, 0])
        return generator.random_raw((len(paths), 4)).T

    noises = range(dynamics.noises)
    rows = [row for purpose in purposes for k in noises for row in words(k, purpose)]
    rows += [words(k, BRIDGE)[0] for k in noises]
    for j in range(dynamics.species):
        uniform = ((words(j, PASSAGE)[0] >> np.uint64(12)) + 0.5) * 2.0**-52
        rows.append((1 / uniform).view(np.uint64))
    return np.ascontiguousarray(rows, np.uint64)
