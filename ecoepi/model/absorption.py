"""Find which species may be *absorbed*, that is, reach exactly 0 for good, and which surely are.

No run can show this, as the wait may be longer than the age of the earth. But if a species can be
absorbed from wherever it is, and keeps coming back from large numbers, then it is absorbed in the
end with probability 1.

In the helpers, `gone` marks the species that are already absent, and `leaving` those that would be
absorbed together. Both are masks over (point, species).
"""

import numpy as np

from ecoepi.model.absence import is_fed
from ecoepi.model.confinement import is_confined, may_be_becalmed
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.expression import Node, evaluate
from ecoepi.model.graphs import reachable
from ecoepi.model.probing import SCALES, sizes_per_head, trial_states, unbounded
from ecoepi.model.regimes import rates_between
from ecoepi.model.seasons import forcing_of
from ecoepi.model.vanishing import drains, has_outside_noise, roughness

# A size per head that grows by this factor between the two trials of `probing.py` grows like a
# power of 1/x, and not like a logarithm.
POWER = 100.0
WHOLE = 1 - 1e-9  # a jump that takes this share of a species takes all of it


def sinking(
    dynamics: Dynamics, points: np.ndarray, t_end: float, absent: np.ndarray, least: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Two masks over (point, community, species): the members of each community that may be
    absorbed, and those that surely are.

    `absent` has the same shape, and marks the species that each community lacks. `least` is over
    (point, species, member), and gives for each species the smallest set that includes it and whose
    absence lasts.
    """
    may, sure = np.zeros((2, *absent.shape), bool)
    rough = roughness(dynamics, points) > 0
    if not (dynamics.jumps or rough.any() or drains(dynamics, points).any()):
        return may, sure
    killed = np.zeros_like(may)
    for slot, j in np.ndindex(absent.shape[1:]):
        gone = absent[:, slot]
        if (leaving := least[:, j] & ~gone & ~gone[:, [j]]).any():
            found = _absorption(dynamics, points, t_end, gone, leaving)
            may[:, slot, j], sure[:, slot, j], killed[:, slot, j] = found
    lasting = _never_ceases(dynamics, points)[:, None, None]
    if len(index := np.flatnonzero((sure & ~killed).any(axis=(1, 2)))):
        own = points[index]
        sure[index] &= (is_confined(dynamics, own, t_end) & ~may_be_becalmed(dynamics, own, t_end))[
            :, None
        ]
    may |= _stays_at_zero_though_fed(dynamics, points, t_end, rough & ~least.any(axis=2))[:, None]
    return may & ~absent, (sure | killed) & lasting


def _absorption(
    dynamics: Dynamics, points: np.ndarray, t_end: float, gone: np.ndarray, leaving: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Three masks over (point,): whether the `leaving` set may be absorbed, whether that can happen
    from any state, and whether a single jump can do it."""
    near = sizes_per_head(dynamics, points, t_end, leaving, leaving, gone)
    by_chance = unbounded(near.noise, POWER) | unbounded(near.bite, POWER)
    mortal = by_chance | unbounded(near.loss, POWER) | (near.bite[1] >= WHOLE).any(axis=2)
    shaken, sinks = _pushed_down(dynamics, points, t_end, gone, leaving)
    killed = _is_killed(dynamics, points, t_end, gone, leaving) & (leaving.sum(axis=1) == 1)
    may = (leaving & (by_chance | mortal & shaken[:, None])).any(axis=1) | killed
    # Species that reflect while they feed each other need never be at 0 together.
    sinks &= (leaving.sum(axis=1) == 1) | ~(leaving & has_outside_noise(dynamics, points)).any(
        axis=1
    )
    return may, may & (mortal | ~leaving).all(axis=1) & sinks, killed


def _is_killed(
    dynamics: Dynamics, points: np.ndarray, t_end: float, gone: np.ndarray, asked: np.ndarray
) -> np.ndarray:
    """Over (point,): whether a jump takes all of some `asked` species, however large it is."""
    bites = sizes_per_head(dynamics, points, t_end, asked & False, asked, gone).bite[0]
    return (_at_every_scale((bites >= WHOLE) & (bites < 2 - WHOLE)) & asked).any(axis=1)


def cannot_be_rare(
    dynamics: Dynamics, points: np.ndarray, rare: np.ndarray, never: np.ndarray
) -> np.ndarray:
    """A mask over (point, species) of the `rare` species that must be treated as exactly 0.

    A species whose jumps do not shrink with it, such as whole births and deaths, cannot be
    infinitely rare. A species that some jump wipes out for good has the growth rate -inf, even if
    no run is long enough to meet that jump.
    """
    if not (dynamics.jumps and rare.any()):
        return np.zeros_like(rare)
    result = unbounded(sizes_per_head(dynamics, points, 1.0, rare | never, rare).lump, POWER)
    for j in np.flatnonzero(rare.any(axis=0)):
        alone = np.tile(np.arange(dynamics.species) == j, (len(points), 1))
        killed = _is_killed(dynamics, points, 1.0, (rare | never) & ~alone, alone)
        killed &= ~is_fed(dynamics, points, 1.0, alone | never)[:, j]
        result[:, j] |= killed & _never_ceases(dynamics, points)
    return result & rare


def _at_every_scale(holds: np.ndarray) -> np.ndarray:
    """Whether, at each of the SCALES, `holds` is true for at least one of the times tried.

    The last axis has the samples of `trial_states`, and is reduced.
    """
    by_time = holds.reshape(*holds.shape[:-1], -1, len(SCALES))
    return np.asarray(by_time.any(axis=-2).all(axis=-1))


@np.errstate(all="ignore")
def _pushed_down(
    dynamics: Dynamics, points: np.ndarray, t_end: float, gone: np.ndarray, leaving: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Two masks over (point,) that say what can lower the sum of the `leaving` species.

    The first is true if noise or a random jump can lower it at some trial state. The second is true
    if noise, a random jump or the drift can lower it at every scale.
    """
    x, times = trial_states(dynamics, points, t_end)
    x[: dynamics.species] *= ~gone.T[..., None]
    values = dynamics.bind(x, points[:, dynamics.states :].T[..., None], times)
    members = np.flatnonzero(leaving.any(axis=0)).tolist()

    def parts(nodes: list[tuple[int, Node]]) -> np.ndarray:
        return np.array(
            [np.where(leaving[:, [j]], evaluate(u, values), 0 * times) for j, u in nodes]
        )

    shaken, falls = np.zeros(times.shape, bool), np.ones(times.shape, bool)
    for own in dynamics.cases:
        falls &= parts([(j, own.drift[j]) for j in members]).sum(axis=0) < 0
        for k in range(own.noises):
            noise = parts([(j, own.diffusion[j][k]) for j in members])
            shaken |= np.abs(noise.sum(axis=0)) > 1e-9 * np.abs(noise).sum(axis=0)
        for j in members:
            for shock in (shock for shock in own.shocks[j] if own.jumps[shock.jump].rate):
                often, much = parts([(j, shock.frequency), (j, shock.effect)])
                shaken |= (often > 0) & (much < 0)
    return np.asarray(shaken.any(axis=1)), _at_every_scale(shaken | falls)


def _never_ceases(dynamics: Dynamics, points: np.ndarray) -> np.ndarray:
    """Over (point,): whether anything that is possible at some time is possible again and again.

    That holds if time enters only through seasons and pulses, and every regime can lead to every
    other.
    """
    if forcing_of(dynamics).drifts:
        return np.zeros(len(points), bool)
    if not dynamics.chain:
        return np.ones(len(points), bool)
    rates = rates_between(dynamics.chain, dynamics.constants(points))
    return reachable(rates > 0).all(axis=(-2, -1)) & np.ones(len(points), bool)


@np.errstate(all="ignore")
def _stays_at_zero_though_fed(
    dynamics: Dynamics, points: np.ndarray, t_end: float, asked: np.ndarray
) -> np.ndarray:
    """A mask over (point, species) of the `asked` species that gain nothing at exactly 0.

    A gain such as sqrt(x) is unbounded per head near 0, so `is_fed` counts it, and yet it is 0 at
    0.
    """
    result, (ordinary, times) = asked.copy(), trial_states(dynamics, points, t_end)
    for j in np.flatnonzero(asked.any(axis=0)):
        x = ordinary * (np.arange(dynamics.states) != j)[:, None, None]
        values = dynamics.bind(x, points[:, dynamics.states :].T[..., None], times)
        for own in dynamics.cases:
            gains = [own.drift[j], *(Node("*", shock[1:]) for shock in own.shocks[j])]
            for gain in gains:
                result[:, j] &= ~(evaluate(gain, values) + 0 * times > 0).any(axis=1)
    return result
