"""Choose who is held rare along with an invader, and who is negligible beside whom.

A species' *rarity* is 0 for a resident and 1 for an infinitesimal species, and each higher number
is infinitesimal beside the one before. The *pilot* is the first paths of an invasion run.
"""

from dataclasses import replace

import numpy as np

from ecoepi.model.faces import starts_on_face
from ecoepi.runs.rare_drift import RareDrift
from ecoepi.runs.runs import END, MIDDLE

SIGNIFICANT = 4.0  # standard errors of the pilot: one-sided 6e-4 with 15 degrees of freedom
SCOUTS_SHORTER = 8  # the runs on which the choice is first made are this many times shorter


def choose_rarity(
    pilot: RareDrift, points: np.ndarray, least: np.ndarray, never: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The start and the rarities of each experiment.

    `least` marks the species that must be rare, and `never` those that stay at 0.

    The choice takes up to three runs. So it is made on short ones, and stands if the pilot, which
    is needed anyway, bears it out. Only the other choices are made again on whole pilots.
    """
    run = pilot.run
    short = replace(run, steps=run.steps // SCOUTS_SHORTER, burn_in=run.burn_in // SCOUTS_SHORTER)
    starts, rarity, behind = _choose(RareDrift(short, pilot.paths), points, least, never)
    drift, rare = pilot(starts, rarity, np.ones(least.shape, bool)), rarity > 0
    doubted = ((_falls(drift) != rare) & (least == 0)).any(axis=1)
    doubted |= (_behind(drift, rare) != behind).any(axis=(1, 2))
    if doubted.any():
        own = _choose(pilot, points[doubted], least[doubted], never[doubted])
        starts[doubted], rarity[doubted] = own[:2]
    return starts, rarity


def _choose(
    drift: RareDrift, points: np.ndarray, rarity: np.ndarray, never: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Choose the starts and rarities from the runs of `drift`.

    The third result says which species were put behind which, as `_behind` does.
    """
    dynamics, everyone = drift.run.stepper.dynamics, np.ones(rarity.shape, bool)
    starts = starts_on_face(dynamics, points, rarity > 0, never)[0]

    # Residents that die out without the invader are rare along with it.
    wider = np.maximum(rarity, _falls(drift(starts, rarity, rarity == 0)))
    others, possible = starts_on_face(dynamics, points, wider > 0, never)
    starts[possible], rarity = others[possible], np.where(possible[:, None], wider, rarity)

    # A rare species that falls behind another ends up negligible beside it. Near a discontinuity of
    # the rate, getting there takes arbitrarily long. So the species is started negligible, provided
    # that it then still falls behind.
    behind = _behind(drift(starts, rarity, everyone), rarity > 0)
    ranked = rarity + behind.sum(axis=2)
    confirmed = (_behind(drift(starts, ranked, everyone), rarity > 0) | ~behind).all(axis=(1, 2))
    return starts, np.where(confirmed[:, None], ranked, rarity), behind & confirmed[:, None, None]


def _falls(drift: np.ndarray) -> np.ndarray:
    """Whether ln x falls in both halves of the window, and is not levelling off."""
    halves = np.ascontiguousarray(np.moveaxis(drift[:, :, [MIDDLE, END]], (2, 1), (0, -1)))
    with np.errstate(all="ignore"):
        mean, error = halves.mean(axis=-1), halves.std(axis=-1, ddof=1) / np.sqrt(drift.shape[1])
        return (mean + SIGNIFICANT * error < -1e-3).all(axis=0) & (mean[1] < 0.75 * mean[0])


def _behind(drift: np.ndarray, rare: np.ndarray) -> np.ndarray:
    """Over (experiment, species, other): whether one rare species falls relative to another."""
    falls = np.stack([_falls(drift - drift[..., [k]]) for k in range(rare.shape[1])], axis=2)
    return falls & rare[:, :, None] & rare[:, None, :]
