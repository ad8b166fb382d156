"""Find which species may be *absorbed*, that is, reach exactly 0 for good, and which surely are.

No run can show this, as the wait may be longer than the age of the earth. But if a species can be
absorbed from wherever it is, and keeps coming back from large numbers, then it is absorbed in the
end with probability 1. It can escape if it is not ultimately bounded, or if it comes to a state
where its noise is degenerate.

In the helpers, `gone` marks the species that are already absent, and `leaving` those that would be
absorbed together. Both are masks over (point, species).
"""

import numpy as np

from ecoepi.expressions.tree import Node, evaluate
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.processes import rates_between, reachable
from ecoepi.structure.absence import is_fed, orders_per_capita
from ecoepi.structure.counts import are_counts, can_be_emptied, can_vanish
from ecoepi.structure.influence import upstream
from ecoepi.structure.jacobian import Samples
from ecoepi.structure.order_at_zero import SAME_POWER, drains, has_outside_noise, roughness
from ecoepi.structure.periodic_forcing import forcing_of, periods
from ecoepi.structure.trial_states import at_every_scale, trial_states
from ecoepi.tolerances import NEARLY_EQUAL

SIZES = np.array([1e-6, 1.0, 1e15, 1e30])  # multiples of the start; the last two are large
LEVELS = np.geomspace(1e-9, 1e9, 600)  # multiples of the start
TRIALS = 192
PHASES = 256
# Where the mean of a rate is only approximate, it must be below 0 by this share of the rate's size.
MARGIN = 0.02


def is_ultimately_bounded(dynamics: Dynamics, points: np.ndarray, t_end: float) -> np.ndarray:
    """Over (point, species): whether the species, and every species that affects it, surely keeps
    coming back from large numbers."""
    reaches, result = upstream(dynamics), np.zeros((len(points), dynamics.species), bool)
    for concerned in np.unique(reaches[: dynamics.species], axis=0):
        is_alike = (reaches[: dynamics.species] == concerned).all(axis=1)
        members = np.flatnonzero(concerned[: dynamics.species])
        found = np.zeros(len(points), bool)
        if concerned.sum() == 1 and not dynamics.delays and not forcing_of(dynamics).drifts:
            found = _falls_when_large(dynamics, points, members[0])
        for i in np.flatnonzero(~found):
            found[i] = _some_total_falls(dynamics, points[i], t_end, members)
        result[:, is_alike] = found[:, None]
    return result


@np.errstate(all="ignore")
def may_have_degenerate_noise(dynamics: Dynamics, points: np.ndarray, t_end: float) -> np.ndarray:
    """Over (point, species): whether the species' noise may vanish, as sigma*(x - K) does at K.

    Each species that affects it is moved in turn through all the LEVELS. A dip in the variance
    counts, unless the species' own drift carries it down through the dip.
    """
    n, starts = dynamics.states, _starts(dynamics, points).T[..., None]
    result, reaches = np.zeros((len(points), dynamics.species), bool), upstream(dynamics)
    for j, i in np.argwhere(reaches[: dynamics.species, : dynamics.species]).tolist():
        x = [start * LEVELS if k == i else start for k, start in enumerate(starts)]
        values = dynamics.bind(x, points[:, n:].T[..., None], t_end * 0.618)
        variance, falls = np.zeros(x[i].shape), np.full(x[i].shape, i == j)
        for case in dynamics.cases:
            falls &= evaluate(case.drift[j], values) < 0
            variance += sum(evaluate(g, values) ** 2 for g in case.diffusion[j])
            for shock in case.shocks[j]:
                bite = np.minimum(evaluate(shock.effect, values), 0)
                variance += evaluate(shock.frequency, values) * bite**2
        variance = np.where(np.isnan(variance), 0.0, variance)
        lower = variance[:, 1:] < variance[:, :-1] * (1 - NEARLY_EQUAL)
        higher = variance[:, 1:] > variance[:, :-1] * (1 + NEARLY_EQUAL)
        dips = lower[:, :-1] & (higher[:, 1:] | (variance[:, 1:-1] == 0) & (i == j))
        result[:, j] |= (dips & ~(falls[:, :-2] & falls[:, 1:-1])).any(axis=1)
    return result


def _starts(dynamics: Dynamics, points: np.ndarray) -> np.ndarray:
    starts = np.abs(points[..., : dynamics.states])
    return np.where(starts == 0, 1.0, starts).clip(1e-15, 1e15)


@np.errstate(all="ignore")
def _some_total_falls(
    dynamics: Dynamics, point: np.ndarray, t_end: float, members: np.ndarray
) -> bool:
    """Whether a weighted sum of some species has no positive drift wherever it is large. Such a
    sum is a Lyapunov function (Khasminskii, Stochastic Stability of Differential Equations)."""
    from scipy.optimize import linprog

    n, species, random = dynamics.states, dynamics.species, np.random.default_rng(0)
    sizes = random.integers(len(SIZES), size=(n, TRIALS))
    sizes[random.choice(members, TRIALS), np.arange(TRIALS)] = random.integers(2, 4, TRIALS)
    starts, shares = _starts(dynamics, point)[:, None], random.uniform(size=(n + 1, TRIALS))
    x = starts * SIZES[sizes] * 10 ** (2 * shares[:n] - 1)
    x[species:] = point[species:n, None] + starts[species:] * (8 * shares[species:n] - 4)
    values = dynamics.bind(x, point[n:], t_end * 1e6 ** shares[n] * random.uniform(size=TRIALS))
    rows = np.zeros((dynamics.regimes, TRIALS, len(members)))
    for case, table in zip(dynamics.cases, rows, strict=True):
        for column, j in zip(table.T, members, strict=True):
            column += evaluate(case.drift[j], values)
            for shock in case.shocks[j]:
                column += evaluate(shock.frequency, values) * evaluate(shock.effect, values)
    rows = rows.reshape(-1, len(members)) / starts[members, 0]
    if not np.isfinite(rows).all():
        return False
    if not len(rows := rows[(rows > 0).any(axis=1)]):
        return True
    rows /= np.abs(rows).max(axis=1, keepdims=True)
    found = linprog(np.ones(len(members)), A_ub=rows, b_ub=np.zeros(len(rows)), bounds=(1, 1e6))
    return bool(found.success)


@np.errstate(all="ignore")
def _falls_when_large(dynamics: Dynamics, points: np.ndarray, j: int) -> np.ndarray:
    """Over (point,): whether ln x of species j falls on average when x is large.

    No other state may affect that species.
    """
    common = periods(dynamics, points)[:, 2]
    phases = (np.arange(PHASES) + 0.5)[: PHASES if dynamics.forced else 1] / PHASES
    times = np.where(np.isfinite(common), common, np.nan)[:, None] * phases
    falls = np.isfinite(common)
    for size in SIZES[2:]:
        coordinates = np.repeat(np.log(_starts(dynamics, points) * size)[:, None], len(phases), 1)
        samples = Samples.of(dynamics, points, coordinates, times)
        rates = np.stack([regime.drift()[..., j] for regime in samples.in_each_regime()], axis=1)
        mean = (samples.law * rates.mean(axis=2)).sum(axis=1)
        # Means over seasons and over marks are only approximate.
        vague = dynamics.forced or any(jump.marks for jump in dynamics.jumps)
        spread = samples.drift_and_noise()[1][:, :, j, dynamics.noises :] ** 2
        margin = MARGIN * (np.abs(rates).mean(axis=(1, 2)) + spread.sum(axis=2).mean(axis=1))
        falls &= mean < -margin * vague
    return falls


POWER = -SAME_POWER  # below this order, a rate grows like a power of 1/x, and not like a logarithm
WHOLE = 1 - NEARLY_EQUAL  # a jump that takes this share of a species takes all of it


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
        absorbing = points[index]
        sure[index] &= (
            is_ultimately_bounded(dynamics, absorbing, t_end)
            & ~may_have_degenerate_noise(dynamics, absorbing, t_end)
        )[:, None]
    may |= _stays_at_zero_though_fed(dynamics, points, t_end, rough & ~least.any(axis=2))[:, None]
    return may & ~absent, (sure | killed) & lasting


def _absorption(
    dynamics: Dynamics, points: np.ndarray, t_end: float, gone: np.ndarray, leaving: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Three masks over (point,): whether the `leaving` set may be absorbed, whether that can happen
    from any state, and whether a single jump can do it."""
    orders = orders_per_capita(dynamics, points, t_end, leaving, leaving, gone)
    by_chance = np.minimum(orders.noise, orders.bite) < POWER
    mortal = by_chance | (orders.loss < POWER) | (orders.share_taken >= WHOLE).any(axis=2)
    shaken, sinks = _pushed_down(dynamics, points, t_end, gone, leaving)
    if dynamics.counts:
        counts, last = are_counts(dynamics), can_vanish(dynamics, points, t_end, gone)
        by_chance, mortal = np.where(counts, last, by_chance), np.where(counts, last, mortal)
        sinks |= (counts | ~leaving).all(axis=1)
        sinks &= can_be_emptied(dynamics, points, t_end, gone, leaving)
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
    bites = orders_per_capita(dynamics, points, t_end, asked & False, asked, gone).share_taken
    return (at_every_scale((bites >= WHOLE) & (bites < 2 - WHOLE)) & asked).any(axis=1)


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
    result = orders_per_capita(dynamics, points, 1.0, rare | never, rare).lump < POWER
    for j in np.flatnonzero(rare.any(axis=0)):
        alone = np.tile(np.arange(dynamics.species) == j, (len(points), 1))
        killed = _is_killed(dynamics, points, 1.0, (rare | never) & ~alone, alone)
        killed &= ~is_fed(dynamics, points, 1.0, alone | never)[:, j]
        result[:, j] |= killed & _never_ceases(dynamics, points)
    return result & rare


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
    for case in dynamics.cases:
        falls &= parts([(j, case.drift[j]) for j in members]).sum(axis=0) < 0
        for k in range(case.noises):
            noise = parts([(j, case.diffusion[j][k]) for j in members])
            shaken |= np.abs(noise.sum(axis=0)) > NEARLY_EQUAL * np.abs(noise).sum(axis=0)
        for j in members:
            for shock in (shock for shock in case.shocks[j] if case.jumps[shock.jump].rate):
                often, much = parts([(j, shock.frequency), (j, shock.effect)])
                shaken |= (often > 0) & (much < 0)
    return np.asarray(shaken.any(axis=1)), at_every_scale(shaken | falls)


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

    A gain such as sqrt(x) is unbounded per capita near 0, so `is_fed` counts it, and yet it is 0 at
    0.
    """
    result, (ordinary, times) = asked.copy(), trial_states(dynamics, points, t_end)
    for j in np.flatnonzero(asked.any(axis=0)):
        x = ordinary * (np.arange(dynamics.states) != j)[:, None, None]
        values = dynamics.bind(x, points[:, dynamics.states :].T[..., None], times)
        for case in dynamics.cases:
            gains = [case.drift[j], *(Node("*", shock[1:]) for shock in case.shocks[j])]
            for gain in gains:
                result[:, j] &= ~(evaluate(gain, values) + 0 * times > 0).any(axis=1)
    return result
