"""The states at which the equations are tried, to see which of their terms can act."""

import numpy as np

from ecoepi.model.dynamics import Dynamics
from ecoepi.structure.forcing import between_switches, switches_of

# The equations are tried at the initial values times these factors, so that no choice of units
# hides a term.
SCALES = 10.0 ** np.array([0, 0, 0, -1, 1, -3, 3, -6, 6, -9, 9, -15, 15])
TIMES_AT_EACH_SCALE = 4


def trial_states(
    dynamics: Dynamics, points: np.ndarray, t_end: float
) -> tuple[np.ndarray, np.ndarray]:
    """States to try, over (state, point, sample), and their times, over (point, sample).

    The samples run through the SCALES, and do so several times if the equations depend on time.
    """
    n, species, switches = dynamics.states, dynamics.species, bool(switches_of(dynamics))
    scales = np.tile(SCALES, TIMES_AT_EACH_SCALE + switches if dynamics.forced else 1)
    random = np.random.default_rng(0).uniform(size=(n + 1, 1, len(scales)))
    start = np.where(points[:, :n] == 0, 1.0, np.abs(points[:, :n])).clip(1e-15, 1e15).T[..., None]
    x = start * (0.2 + random[:n]) * scales
    x[species:] = points[:, species:n].T[..., None] + start[species:] * (4 * random[species:n] - 2)
    times = np.tile(random[n] * t_end, (len(points), 1))
    if switches:  # random times would miss a term that is switched on only briefly
        times[:, -len(SCALES) :] = between_switches(dynamics, points, t_end, len(SCALES))
    return x, times


def at_every_scale(holds: np.ndarray) -> np.ndarray:
    """Whether, at each of the SCALES, `holds` is true for at least one of the times tried.

    The last axis has the samples of `trial_states`, and is reduced.
    """
    by_time = holds.reshape(*holds.shape[:-1], -1, len(SCALES))
    return np.asarray(by_time.any(axis=-2).all(axis=-1))
