"""Look up a series on lanes; see `expressions/series.py`."""

from ecoepi.expressions.series import Series
from ecoepi.solver.layout import LANES, Lanes, Reals
from ecoepi.solver.simd.assembly import inline
from ecoepi.solver.simd.lanes import counting_from, fma, in_lane, is_uniform, where


def flat_table(series: Series) -> list[float]:
    """The number of pieces, and then the start, the value and the slope of each."""
    return [float(len(series.table)), *series.table.ravel().tolist()]


@inline
def _piece(table: Reals, t: float) -> int:
    """The place in the table of the piece that holds at a time, found by bisection."""
    first, count = 0, int(table[0])
    while count > 1:
        half = count >> 1
        first += half * (table[1 + 3 * (first + half)] <= t)
        count -= half
    return 1 + 3 * first


@inline
def interpolate(table: Reals, t: Lanes) -> Lanes:
    result = t
    for lane in range(LANES if not is_uniform(t) else 1):
        place = _piece(table, in_lane(t, lane))
        value = fma(t - table[place], table[place + 2], table[place + 1])
        result = where(counting_from(0) >= lane, value, result)
    return result
