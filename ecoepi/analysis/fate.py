"""What becomes of each species in the long run. docs/method-invasion.md has the rules in words."""

from dataclasses import dataclass

import numpy as np

from ecoepi.analysis.estimates import Summary, allowance, student, wilson
from ecoepi.model.expression import evaluate
from ecoepi.study.study import Study

PERSISTENT, EXTINCT, BISTABLE, UNDECIDED = "persistent", "extinct", "bistable", "undecided"
MOST_FAILED = 0.01  # beyond this share, the sound paths are no longer a fair sample


@dataclass(frozen=True)
class Standard:
    """How much evidence is asked for."""

    chance: float  # of a sampling error that large, one-sided
    transients: float  # multiples of the trend that may be still to come
    e_folds: float  # by which a rate must act over the window
    level_change: float  # in ln x, between the halves, that still counts as level


ORDINARY = Standard(chance=5e-4, transients=2, e_folds=2, level_change=0.15)


def sound_paths(study: Study, summary: Summary) -> np.ndarray:
    return study.paths - summary["failed_paths"][:, None]


def stays_at_zero(study: Study, summary: Summary) -> np.ndarray:
    is_species = np.arange(len(study.model.states)) < len(study.model.species)
    return is_species & np.isnan(summary["drift_rate"]) & (summary["time_average"] == 0)


def invasion_allowance(summary: Summary, chance: float, transients: float) -> np.ndarray:
    return allowance(summary, "invasion_rate", summary["invasion_paths"], chance, transients)


def is_level(study: Study, summary: Summary, standard: Standard) -> np.ndarray:
    """Whether each state's average is the same in both halves of the window."""
    z, species = student(standard.chance, sound_paths(study, summary)), len(study.model.species)
    level = np.abs(summary["level_trend"]) <= standard.level_change + z * summary["level_trend_se"]
    spread = summary["time_average_q95"] - summary["time_average_q05"]
    slack = 0.05 * spread + 1e-3 * np.abs(summary["time_average"]) + 1e-9
    steady = np.abs(summary["time_average_trend"]) <= slack + z * summary["time_average_trend_se"]
    return np.hstack([level[:, :species], steady[:, species:]])


def is_trustworthy(study: Study, summary: Summary, points: np.ndarray) -> np.ndarray:
    """Over (point, 1): few paths failed, and the window is typical of drivers and forcing."""
    drivers = is_level(study, summary, ORDINARY)[:, len(study.model.species) :].all(axis=1)
    enough = summary["failed_paths"] <= MOST_FAILED * study.paths
    return (drivers & enough & _forcing_is_typical(study, points))[:, None]


def _forcing_is_typical(study: Study, points: np.ndarray) -> np.ndarray:
    """Whether the equations at a fixed state average the same in the window as long after it."""
    dynamics = study.model.dynamics
    typical = np.ones(len(points), bool)
    if not dynamics.forced:
        return typical
    x = np.where(points[:, : dynamics.states] == 0, 1.0, points[:, : dynamics.states]).T[..., None]
    phases = np.random.default_rng(0).uniform(size=512)
    phases = (np.arange(len(phases)) + phases) / len(phases)
    parameters = points[:, dynamics.states :].T[..., None]
    for j in range(dynamics.states):
        for node in (dynamics.drift[j], *dynamics.diffusion[j]):
            near, far = (
                evaluate(node, dynamics.bind(x, parameters, study.burn_in + phases * span))
                * np.ones((len(points), len(phases)))
                for span in (study.window, 1000 * study.window)
            )
            with np.errstate(all="ignore"):
                gap = np.abs(near.mean(axis=1) - far.mean(axis=1))
                negligible = 1e-3 * np.abs(near).mean(axis=1)
                typical &= gap <= 0.3 * far.std(axis=1) + negligible
    return typical


def decide_fates(
    study: Study, summary: Summary, points: np.ndarray, standard: Standard = ORDINARY
) -> np.ndarray:
    """Over (point, state). Any comparison with NaN is false, so what is unknown stays undecided."""
    window, paths, n = study.window, sound_paths(study, summary), len(study.model.states)
    is_species = np.arange(n) < len(study.model.species)

    def falls(caution: float) -> np.ndarray:
        slack = allowance(
            summary, "drift_rate", paths, standard.chance, caution * standard.transients
        )
        rate = summary["drift_rate"]
        return (rate < -slack) & (rate * window < -caution * standard.e_folds)

    level = is_level(study, summary, standard)
    extinct = falls(2)  # on the ensemble's evidence alone
    persistent = bistable = np.zeros(extinct.shape, bool)
    if study.invasion_paths:
        rate, rare_set = summary["invasion_rate"], summary["rare_set"]
        slack = invasion_allowance(summary, standard.chance, standard.transients)
        measured = summary["invasion_paths"] >= (1 - MOST_FAILED) * study.invasion_paths
        invades = measured & (rate > slack) & (rate * window > standard.e_folds)
        cannot_invade = measured & (rate < -slack)
        holding = wilson(summary["holding_share"], paths)[0]
        dies = cannot_invade & falls(1) & ~(holding > 0.02)
        dies |= (rare_set == 0) & extinct
        # A species that can invade a community still dies if that community does.
        was_resident = (rare_set[:, :, None] >> np.arange(n)) & 1 == 0
        for _ in range(n):
            dies |= extinct & ~cannot_invade & (was_resident & dies[:, None, :]).any(axis=2)
        precise = student(standard.chance, paths) * summary["level_trend_se"] < 1
        # A strong invader may shift with its community, as when its predator slowly dies out.
        if standard == ORDINARY:
            level = level | (np.abs(summary["level_trend"]) < np.minimum(0.003 * rate * window, 1))
        persistent = level & ~falls(1) & (invades | ((rare_set == 0) & precise))
        extinct = dies
        bistable = cannot_invade & (rate * window < -1.5 * standard.e_folds) & (holding > 0.4)
        bistable &= (level | bistable | extinct | stays_at_zero(study, summary)).all(axis=1)[
            :, None
        ]
    trusted = is_trustworthy(study, summary, points)
    choices = {
        "": ~is_species,
        EXTINCT: stays_at_zero(study, summary) | (trusted & extinct),
        BISTABLE: trusted & bistable,
        PERSISTENT: trusted & persistent,
    }
    return np.select(list(choices.values()), list(choices), UNDECIDED).astype("U10")


def time_needed(study: Study, summary: Summary, fates: np.ndarray) -> np.ndarray:
    """A t_end to try for an undecided species: long enough for its rate to act many times over."""
    rate = np.where(
        np.isnan(summary["invasion_rate"]), summary["drift_rate"], summary["invasion_rate"]
    )
    with np.errstate(all="ignore"):
        needed = np.fmin(np.fmax(15 / np.abs(rate), 4 * study.t_end), 1000 * study.t_end)
    unit = 10.0 ** np.floor(np.log10(needed))
    return np.where(fates == UNDECIDED, np.ceil(needed / unit) * unit, np.nan)
