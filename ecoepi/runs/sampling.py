"""The sampling error of a mean over paths."""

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
