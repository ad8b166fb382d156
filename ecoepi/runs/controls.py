"""Control variates: take out of each path's rate what its luck explains."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ecoepi.engine.integrate import integrate
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.expression import ZERO, names
from ecoepi.model.processes import nodes_in
from ecoepi.model.slopes import Samples
from ecoepi.runs.runs import PILOT, WindowedRun

MOST_CONTROLS = 6


def regime_controls(
    run: WindowedRun, starts: np.ndarray, later: range
) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
    """Yield each group of experiments that share a chain of regimes, with its control variates.

    A control is the share of a path's time in a regime, less that regime's long-run share. It has
    mean 0, so it serves as the Brownian totals do. The controls are over (mean or trend, path,
    regime but the first), or are None if there is no chain or they cannot be used.
    """
    dynamics = run.stepper.dynamics
    if not dynamics.chain:
        yield np.arange(len(starts)), None
        return
    chain = replace(dynamics.chain, switched=())
    columns = [dynamics.states + int(name[1:]) for name in names(*nodes_in(chain))]
    _, firsts, kind_of = np.unique(starts[:, columns], True, True, axis=0)
    # The regimes do not depend on the states, so a model that stands still has the same ones.
    still = Dynamics(1, dynamics.parameters, (ZERO,), ((),), chain=chain)
    rows = np.hstack([np.ones((len(firsts), 1)), starts[firsts, dynamics.states :]])
    stepper, marks = replace(run.stepper, dynamics=still), run.marks().tolist()
    runs = [integrate(stepper, rows, own, marks) for own in (range(PILOT), later) if own]
    shares, trends = run.average(np.hstack([run.regime_time for run in runs]))
    law = Samples.of(still, rows, np.zeros((len(rows), 1, 1)), np.zeros((len(rows), 1))).law
    for kind, own in enumerate(np.stack([shares - law[:, None], trends], axis=1)):
        usable = dynamics.noises + dynamics.regimes <= MOST_CONTROLS + 1
        usable &= bool(np.isfinite(own).all())
        yield np.flatnonzero(kind_of == kind), own[..., 1:] if usable else None


def subtract_control(rate: np.ndarray, control: np.ndarray) -> np.ndarray:
    """Remove from rates over (experiment, path) what each path's Brownian totals explain.

    The totals have mean zero. The slopes come from pilot paths other than the path at hand, so
    no bias comes in, and they are used only where they halve the variance.
    """
    noises = control.shape[1]
    if not 0 < noises <= MOST_CONTROLS or not np.isfinite(control).all():
        return rate
    adjusted, varies = rate.copy(), np.ptp(rate[:, :PILOT], axis=1) > 0
    for left_out in range(PILOT + 1):
        fitted = [path for path in range(PILOT) if path != left_out]
        targets = slice(left_out, left_out + 1 if left_out < PILOT else None)
        x, y = control[fitted] - control[fitted].mean(axis=0), np.ascontiguousarray(rate[:, fitted])
        y = y - y.mean(axis=1, keepdims=True)
        # Sums along a row, not BLAS, whose rounding depends on how many rows there are.
        slopes = [(y * weights).sum(axis=1, keepdims=True) for weights in np.linalg.pinv(x)]
        residual = y - sum(slope * x[:, k] for k, slope in enumerate(slopes))
        left = (residual**2).sum(axis=1) / (len(fitted) - 1 - noises)
        helps = varies & (left < 0.5 * (y**2).sum(axis=1) / (len(fitted) - 1))
        explained = sum(slope * control[targets, k] for k, slope in enumerate(slopes))
        adjusted[:, targets] -= np.where(helps[:, None], explained, 0.0)
    return adjusted
