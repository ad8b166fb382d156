"""Where the linearised equations say that a run is going.

In the long run the mean drift F of every resident is 0. If it was not 0 over the window, the
residents have yet to move, and that will change the drifts of the others. With the Jacobian M,
one implicit step of an immense length tau leads to the drifts R F, where R = (I - tau M)^-1, and
moves the coordinates by tau R F. So a transient shows in full, however slow it is. The part of F
that is only chance is removed as well, which makes R a control variate; for Lotka-Volterra
equations it is an exact one.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ecoepi.model.dynamics import Dynamics
from ecoepi.model.processes import reachable
from ecoepi.structure.jacobian import Samples

HORIZON = 1e6  # tau, in windows
RESOLVED = 1e9  # tau times the fastest rate, beyond which rounding would show
FIRM = 100  # the least rate at which a conserved total is restored, per window
REPELS = 0.1  # a rate of repulsion counts as rounding error if tau times it is below this
HUGE = 1e100  # stands for a drift that is not finite


def apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Apply matrices over (run, row, column) to vectors over (run, ..., column)."""
    # Column by column, since a library's product may round differently for each size of batch.
    flat = vectors.reshape(len(vectors), 1, -1, vectors.shape[-1])
    total = np.zeros((*matrices.shape[:2], flat.shape[2]))
    for column in range(vectors.shape[-1]):
        total += matrices[..., column, None] * flat[..., column]
    return np.ascontiguousarray(total.swapaxes(1, 2)).reshape(*vectors.shape[:-1], total.shape[1])


def finite(values: np.ndarray) -> np.ndarray:
    """Clip values to within HUGE of 0. NaN becomes HUGE."""
    return np.maximum(np.fmin(values, HUGE), -HUGE)


@np.errstate(all="ignore")
def coordinates_of(dynamics: Dynamics, starts: np.ndarray) -> np.ndarray:
    return np.where(np.arange(dynamics.states) < dynamics.species, np.log(starts), starts)


@np.errstate(all="ignore")
def fastest_rate(dynamics: Dynamics, points: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """The fastest rate of growth, decline, return or noise. A species at 0 has no rate per capita,
    so it is given the size of the smallest other one."""
    species, known = dynamics.species, np.isfinite(coordinates)
    smallest = np.where(known, coordinates, np.inf)[..., :species].min(axis=2, keepdims=True)
    coordinates = np.where(known, coordinates, np.where(np.isfinite(smallest), smallest, 0.0))
    samples = Samples.of(dynamics, points, coordinates, np.ones(coordinates.shape[:2]))
    rates = []
    for regime in samples.in_each_regime():
        (drift, noise), slopes = regime.drift_and_noise(), finite(regime.jacobian())
        rates.append(np.sqrt(np.abs(slopes * slopes.swapaxes(1, 2))).max(axis=(1, 2)))
        each = np.fmax(np.abs(drift), (noise**2).sum(axis=3))[..., :species]
        rates.append(np.fmax.reduce(np.median(each, axis=1), axis=1))
    fastest = np.fmax.reduce(rates)
    return np.where(fastest > 0, fastest, 1.0)


def resolvent(jacobian: np.ndarray, time: np.ndarray | float) -> np.ndarray:
    """(I - time M)^-1, with an exact 0 wherever one state does not affect another."""
    n = jacobian.shape[1]
    matrices = np.eye(n) - np.reshape(time, (-1, 1, 1)) * jacobian
    matrices[np.linalg.slogdet(matrices).sign == 0] = np.eye(n)
    return np.where(reachable(jacobian), finite(np.linalg.inv(matrices)), 0.0)


def _repulsion(jacobian: np.ndarray, vanishing: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """The part of the Jacobian by which a change in the ratios of vanishing species feeds itself.

    With it, the implicit step would lead to the ratio at which their rates are equal, though the
    paths run away from there. Without it, each ratio goes on in the way that it is going.
    """
    block = np.where(vanishing[:, None] & vanishing[..., None], jacobian, 0.0)
    part = np.zeros(block.shape)
    # Only a species that gains from its own rise, or two that affect each other, can do that.
    loops = np.abs(block * block.swapaxes(1, 2)).max(axis=(1, 2))
    index = np.flatnonzero(np.sqrt(loops) * tau > REPELS)
    for _ in range(block.shape[1]):
        difference = block[index] - part[index]
        values, right = np.linalg.eig(difference)
        others, left = np.linalg.eig(difference.swapaxes(1, 2))
        rates, each = np.where(values.imag == 0, values.real, 0.0), np.arange(len(index))
        rate, v = rates.max(axis=1), right[each, :, rates.argmax(axis=1)].real
        w = left[each, :, np.abs(others - rate[:, None]).argmin(axis=1)].real
        overlap = (v * w).sum(axis=1)
        repels = (rate * tau[index] > REPELS) & (np.abs(overlap) > 1e-8)
        if not len(index := index[repels]):
            break
        weight = rate[repels] / overlap[repels]
        part[index] += weight[:, None, None] * v[repels, :, None] * w[repels, None]
    return part


@dataclass(frozen=True)
class Setting:
    """What stays the same while the extrapolation of some community runs is worked out."""

    seen_drift: np.ndarray  # (run, state): the mean over the samples of the paths
    seen_size: np.ndarray  # the mean of the drift's absolute value
    seen_states: np.ndarray
    weights: np.ndarray  # (run, total, state) of the conserved totals
    ignored: np.ndarray  # (run, state): species at exactly 0
    fastest: np.ndarray  # (run,): an estimate of the fastest rate in the equations
    firmness: np.ndarray  # the rate at which a conserved total is restored
    tau: np.ndarray

    @classmethod
    def of(cls, seen: Samples, weights: np.ndarray, ignored: np.ndarray, window: float) -> Self:
        drift, species = finite(seen.drift()), seen.dynamics.species
        size = np.where(ignored, 0.0, np.abs(drift).mean(axis=1))
        jacobian = np.where(ignored[:, None] | ignored[..., None], 0.0, finite(seen.jacobian()))
        turning = np.sqrt(np.abs(jacobian * jacobian.swapaxes(1, 2))).max(axis=(1, 2))
        fastest = np.maximum(np.maximum(turning, size[:, :species].max(axis=1)), 1 / window)
        tau = np.minimum(HORIZON * window, RESOLVED / fastest)
        states, firmness = seen.states.mean(axis=1), np.maximum(fastest, FIRM / window)
        return cls(drift.mean(axis=1), size, states, weights, ignored, fastest, firmness, tau)

    def at(self, index: np.ndarray) -> Self:
        return type(self)(**{name: values[index] for name, values in vars(self).items()})


@dataclass(frozen=True)
class Response:
    """The linearised equations about some states."""

    setting: Setting
    jacobian: np.ndarray
    matrix: np.ndarray  # R
    scale: np.ndarray  # (run, state): how much a state changes with its coordinate
    restoring: np.ndarray  # (run, state, total): the drift that a surplus causes

    @classmethod
    def about(
        cls,
        samples: Samples,
        setting: Setting,
        vanishing: np.ndarray,
        held: np.ndarray | None = None,
    ) -> Self:
        """Linearise the equations about the samples.

        The species in `vanishing` are rare or fading. The states in `held` are kept in place.

        A conserved total would look like an endlessly slow motion, so a force restores it.
        """
        n, species = samples.dynamics.states, samples.dynamics.species
        fixed = setting.ignored if held is None else setting.ignored | held
        scale = np.where(np.arange(n) < species, samples.states.mean(axis=1), 1.0)
        gradient = setting.weights * (scale * ~fixed)[:, None]
        squares = (gradient**2).sum(axis=2, keepdims=True)
        push = -setting.firmness[:, None, None] * gradient / np.where(squares > 0, squares, 1)
        jacobian = finite(samples.jacobian()) + (push[..., None] * gradient[:, :, None]).sum(axis=1)
        jacobian = np.where(fixed[:, None] | setting.ignored[..., None], 0.0, jacobian)
        jacobian = jacobian - _repulsion(jacobian, vanishing, setting.tau)
        matrix = resolvent(jacobian, setting.tau)
        return cls(setting, jacobian, matrix, scale, push.swapaxes(1, 2))

    def at(self, index: np.ndarray) -> Self:
        arrays = {name: values[index] for name, values in vars(self).items() if name != "setting"}
        return type(self)(setting=self.setting.at(index), **arrays)

    def shift(self, samples: Samples) -> np.ndarray:
        """How the mean drifts at some other states differ from those on the paths."""
        setting = self.setting
        change = finite(samples.drift()).mean(axis=1) - setting.seen_drift
        if setting.weights.size:
            surplus = apply(setting.weights, samples.states.mean(axis=1) - setting.seen_states)
            change = change + apply(self.restoring, surplus)
        return np.where(setting.ignored, 0.0, finite(change))

    def movement(self, drift: np.ndarray) -> np.ndarray:
        """How far the coordinates have yet to go, from drifts over (run, ..., state)."""
        return apply(self.matrix * self.setting.tau[:, None, None], drift)

    @property
    def effects(self) -> np.ndarray:
        """The final effect of each state's drift on each rate, and then on each level."""
        on_levels = self.matrix * (self.scale * self.setting.tau[:, None])[..., None]
        return np.concatenate([self.matrix, on_levels], axis=1)
