"""Whether a species may grow for ever, so that its mean time to extinction is infinite."""

import math
from dataclasses import replace

import numpy as np

from ecoepi.risk.plain_paths import AGREEING_WINDOWS, PlainPaths
from ecoepi.structure.absence import orders_per_capita
from ecoepi.structure.jacobian import WIDEST_GAP, Samples

STANDARD_ERRORS = 5.0
SAME_RATE = 1e-6  # relative
MIXINGS = 20  # of the regimes, which the paths must have lived through


def _is_positive(rates: np.ndarray) -> np.ndarray:
    """Whether their mean over the paths, which are the last axis, is surely above 0."""
    error = rates.std(axis=-1) / rates.shape[-1] ** 0.5
    return np.asarray(rates.mean(axis=-1) > STANDARD_ERRORS * error + 1e-12)


@np.errstate(all="ignore")
def escapes(paths: PlainPaths) -> bool:
    """Whether the surviving paths rise, and would rise at any size that they reach.

    The species that rise are moved far up together. Their drifts must have limits there, and no
    other species may be gaining on the subject. All else that affects it must have settled.
    """
    subject, dynamics, living = paths.subject, paths.subject.dynamics, paths.living
    if subject.drifts or not living.any() or len(paths.windows) < AGREEING_WINDOWS:
        return False
    before, window = paths.windows[-2:]
    levels, n = window.levels[..., living], len(subject.states)
    span = (window.marks[-1] - window.start) * subject.stepper.dt
    slopes = (levels[-1, :n] - before.levels[-1, :n][:, living]) / span
    is_species = np.array(subject.states) < dynamics.species
    rising = _is_positive(slopes) & is_species
    unsettled = paths.settling_times() == np.inf
    if not rising[0] or unsettled[n:].any() or (unsettled[:n] & ~rising).any():
        return False

    coordinates = np.zeros((1, levels[:, 0].size, dynamics.states))
    coordinates[0][:, subject.states] = levels[:, :n].swapaxes(1, 2).reshape(-1, n)
    times = np.repeat(window.marks * subject.stepper.dt, living.sum())[None]
    seen = Samples.of(dynamics, subject.point[None], coordinates, times)
    if dynamics.chain:
        seen = replace(seen, regimes=levels[:, n:].argmax(axis=1).reshape(1, -1))
    everyone = np.ones((1, dynamics.species), bool)
    losses = orders_per_capita(dynamics, subject.point[None], span, everyone, everyone).share_taken
    if seen.mixing_rate[0] * span < MIXINGS or (losses[0, subject.species] >= 1).any():
        return False

    def drift(rise: np.ndarray) -> np.ndarray:
        """Over (state, path), averaged over the window."""
        move = np.zeros((1, dynamics.states))
        move[0, subject.states] = rise * WIDEST_GAP
        rates = seen.moved(move).drift()[0][:, subject.states]
        return np.asarray(rates.reshape(len(levels), -1, n).mean(axis=0).T)

    def are_equal(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.asarray((np.abs(a - b) < SAME_RATE * slopes[0].mean()).all(axis=-1))

    now, far, farther = drift(0 * rising), drift(2 * rising), drift(3 * rising)
    # What the move stirs up may settle at any other level, so it must not matter to the subject.
    stirred = ~rising & ~are_equal(now, far)
    rates = slopes + far - now
    # Survivors rise even by chance alone, so the paths that have just died are counted too.
    falls = math.log(subject.stepper.levels[subject.species]) - before.of_survivors()[-1, 0]
    falls = falls[~living[~np.isnan(before.levels[-1, 0])]] / span + (far - now)[0].mean()
    return bool(
        are_equal(far, farther).all()
        and are_equal(far, drift(3 * rising + stirred))[0]
        and _is_positive(np.concatenate([rates[0], falls]))
        and not _is_positive((rates - rates[0])[rising] - SAME_RATE * rates[0]).any()
        and not _is_positive((far - rates[0])[stirred]).any()
    )
