"""Small square matrices, with one in each lane. They are stored row by row."""

from ecoepi.solver.layout import Lanes, Rows
from ecoepi.solver.simd.assembly import separate
from ecoepi.solver.simd.functions import log, maximum
from ecoepi.solver.simd.lanes import fma, full, keep_small, rows_from, sqrt

SQUARINGS = 24  # so the growth in one step is estimated from that over 2^24 steps


@separate
def set_near_identity(matrix: Rows, jacobian: Rows, n: int, factor: Lanes) -> None:
    """Set `matrix` to I + factor * jacobian."""
    keep_small()
    for i in range(n * n):
        matrix[i] = jacobian[i] * factor
    for i in range(n):
        matrix[i * n + i] = matrix[i * n + i] + 1.0


@separate
def factorise(matrix: Rows, n: int, least_pivot: float) -> Lanes:
    """Factorise a matrix into L and U, in place and without exchanging rows.

    Returns the lanes in which every pivot was at least `least_pivot`.

    The diagonal is left holding the pivots' reciprocals.
    """
    keep_small()
    usable = full(0.0) == 0.0
    for k in range(n):
        usable = usable & (matrix[k * n + k] >= least_pivot)
        matrix[k * n + k] = 1.0 / matrix[k * n + k]
        for i in range(k + 1, n):
            factor = matrix[i * n + k] = matrix[i * n + k] * matrix[k * n + k]
            for j in range(k + 1, n):
                matrix[i * n + j] = fma(-factor, matrix[k * n + j], matrix[i * n + j])
    return usable


@separate
def solve(factors: Rows, n: int, vector: Rows) -> None:
    """Solve a linear system in place in `vector`, given the `factors` from `factorise`."""
    keep_small()
    for i in range(n):
        for j in range(i):
            vector[i] = fma(-factors[i * n + j], vector[j], vector[i])
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            vector[i] = fma(-factors[i * n + j], vector[j], vector[i])
        vector[i] = vector[i] * factors[i * n + i]


@separate
def _balance(matrix: Rows, n: int) -> None:
    """Change the units so that rows and columns are of like size, which keeps the eigenvalues."""
    keep_small()
    for sweep in range(3 * n):
        i, row, column = sweep % n, full(2.0**-900), full(2.0**-900)
        for j in range(n):
            if j != i:
                row, column = row + abs(matrix[i * n + j]), column + abs(matrix[j * n + i])
        factor = sqrt(row) / sqrt(column)
        for j in range(n):
            if j != i:
                matrix[i * n + j] = matrix[i * n + j] / factor
                matrix[j * n + i] = matrix[j * n + i] * factor


@separate
def log_spectral_radius(matrix: Rows, n: int) -> Lanes:
    """The logarithm of the spectral radius, found by repeated squaring.

    This overwrites the matrix, and the n*n rows after it.
    """
    keep_small()
    _balance(matrix, n)
    spare, result, weight = rows_from(matrix, n * n), full(0.0), 1.0
    for _ in range(SQUARINGS):
        size = full(2.0**-500)
        for i in range(n * n):
            size = maximum(size, abs(matrix[i]))
        result, weight, inverse = fma(log(size), weight, result), weight / 2, 1.0 / size
        for i in range(n * n):
            spare[i] = matrix[i] * inverse
        for i in range(n):
            for j in range(n):
                entry = full(0.0)
                for k in range(n):
                    entry = fma(spare[i * n + k], spare[k * n + j], entry)
                matrix[i * n + j] = entry
    return result
