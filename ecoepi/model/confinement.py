"""Check the two ways in which a species can escape absorption by chance: it grows without limit, or
it comes to a state where its noise vanishes."""

import numpy as np

from ecoepi.model.dynamics import Dynamics
from ecoepi.model.expression import evaluate
from ecoepi.model.influence import upstream
from ecoepi.model.seasons import forcing_of, periods
from ecoepi.model.slopes import Samples

SIZES = np.array([1e-6, 1.0, 1e15, 1e30])  # multiples of the start; the last two are large
LEVELS = np.geomspace(1e-9, 1e9, 600)  # multiples of the start
TRIALS = 192
PHASES = 256
# Where the mean of a rate is only approximate, it must be below 0 by this share of the rate's size.
MARGIN = 0.02


def is_confined(dynamics: Dynamics, points: np.ndarray, t_end: float) -> np.ndarray:
    """Over (point, species): whether the species, and every species that affects it, surely keeps
    coming back from large numbers."""
    reaches, result = upstream(dynamics), np.zeros((len(points), dynamics.species), bool)
    for concerned in np.unique(reaches[: dynamics.species], axis=0):
        own = (reaches[: dynamics.species] == concerned).all(axis=1)
        members = np.flatnonzero(concerned[: dynamics.species])
        found = np.zeros(len(points), bool)
        if concerned.sum() == 1 and not dynamics.delays and not forcing_of(dynamics).drifts:
            found = _falls_when_large(dynamics, points, members[0])
        for i in np.flatnonzero(~found):
            found[i] = _some_total_falls(dynamics, points[i], t_end, members)
        result[:, own] = found[:, None]
    return result


@np.errstate(all="ignore")
def may_be_becalmed(dynamics: Dynamics, points: np.ndarray, t_end: float) -> np.ndarray:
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
        for own in dynamics.cases:
            falls &= evaluate(own.drift[j], values) < 0
            variance += sum(evaluate(g, values) ** 2 for g in own.diffusion[j])
            for shock in own.shocks[j]:
                bite = np.minimum(evaluate(shock.effect, values), 0)
                variance += evaluate(shock.frequency, values) * bite**2
        variance = np.where(np.isnan(variance), 0.0, variance)
        lower = variance[:, 1:] < variance[:, :-1] * (1 - 1e-9)
        higher = variance[:, 1:] > variance[:, :-1] * (1 + 1e-9)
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
    for own, table in zip(dynamics.cases, rows, strict=True):
        for column, j in zip(table.T, members, strict=True):
            column += evaluate(own.drift[j], values)
            for shock in own.shocks[j]:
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
        rates = np.stack([own.drift()[..., j] for own in samples.in_each_regime()], axis=1)
        mean = (samples.law * rates.mean(axis=2)).sum(axis=1)
        # Means over seasons and over marks are only approximate.
        vague = dynamics.forced or any(jump.marks for jump in dynamics.jumps)
        spread = samples.drift_and_noise()[1][:, :, j, dynamics.noises :] ** 2
        margin = MARGIN * (np.abs(rates).mean(axis=(1, 2)) + spread.sum(axis=2).mean(axis=1))
        falls &= mean < -margin * vague
    return falls
