"""Means over paths, with what is uncertain about them."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def mean_and_error(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and its standard error over the last axis, ignoring NaNs.

    The standard error of a single value is NaN.
    """
    known = ~np.isnan(values)
    count = known.sum(axis=-1)
    with np.errstate(all="ignore"):
        mean = np.where(known, values, 0.0).sum(axis=-1) / count
        deviations = np.where(known, values - mean[..., None], 0.0)
        # The deviations are divided by the largest, because for a dying species their squares would
        # underflow.
        unit = np.maximum(np.abs(deviations).max(axis=-1), np.finfo(float).tiny)
        squares = ((deviations / unit[..., None]) ** 2).sum(axis=-1)
        return mean, np.where(count > 1, unit * np.sqrt(squares / (count * (count - 1))), np.nan)


def student(chance: float, count: np.ndarray | int) -> np.ndarray:
    """How many standard errors a mean of `count` values exceeds the truth by, with that chance."""
    from scipy.special import stdtrit  # the Snakefile imports this file, and must not wait

    distinct, back = np.unique(np.maximum(np.asarray(count) - 1.0, 1), return_inverse=True)
    return -stdtrit(distinct, chance)[back].reshape(np.shape(count))


Z95 = 1.959963984540054
Summary = Mapping[str, np.ndarray]


def by_path(values: np.ndarray) -> np.ndarray:
    """Move the path axis of an array over (point, path, ...) to the end.

    The rounding of a sum over paths then does not depend on which other points are in the array.
    """
    return np.ascontiguousarray(np.moveaxis(values, 1, -1))


def quantiles(values: np.ndarray, levels: tuple[float, ...]) -> list[np.ndarray]:
    """The same as np.nanquantile over the last axis, without its Python loop and its warnings."""
    ordered = np.sort(values, axis=-1)
    last = np.maximum((~np.isnan(values)).sum(axis=-1, keepdims=True) - 1, 0)
    result = []
    for level in levels:
        below, part = np.divmod(level * last, 1)
        low = np.take_along_axis(ordered, below.astype(int), -1)
        high = np.take_along_axis(ordered, np.minimum(below.astype(int) + 1, last), -1)
        with np.errstate(invalid="ignore"):
            result.append(
                np.where(np.isinf(low) | (part == 0), low, low + part * (high - low))[..., 0]
            )
    return result


def wilson(
    share: np.ndarray, count: np.ndarray | int, z: float = Z95
) -> tuple[np.ndarray, np.ndarray]:
    """The ends of Wilson's confidence interval for a share of `count` trials."""
    with np.errstate(all="ignore"):
        centre = share + z**2 / (2 * count)
        half = z * np.sqrt(share * (1 - share) / count + z**2 / (4 * count**2))
        low, high = ((centre + sign * half) / (1 + z**2 / count) for sign in (-1, 1))
    return np.where(share == 0, 0.0, low), np.where(share == 1, 1.0, high)


def share_interval(count: Any, failed: Any, paths: int) -> tuple[np.ndarray, np.ndarray]:
    """Wilson's interval for `count` of the paths, widened to both outcomes of the failed ones."""
    return wilson(count / paths, paths)[0], wilson((count + failed) / paths, paths)[1]


def significant_part(summary: Summary, name: str) -> np.ndarray:
    """By how much the size of an estimate exceeds two standard errors, or 0 if it does not."""
    return np.maximum(np.abs(summary[name]) - 2 * summary[name + "_se"], 0)


def estimate(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip((name, name + "_se"), mean_and_error(values), strict=True))
