"""Whether deaths may come from marks of a jump that are too rare to have been drawn.

Splitting makes a rare event out of many small steps, and forces rare jumps. But it draws a jump's
marks as they come. If one extreme mark can do what many steps do, then its share is never seen.
"""

import itertools
from statistics import NormalDist

import numpy as np

from ecoepi.expressions.tree import evaluate, number
from ecoepi.model.processes import Mark, as_drawn, choices
from ecoepi.risk.population import Subject

UNSEEN = 1e-4  # marks further out in a tail than this are taken never to be drawn
TAIL = np.geomspace(UNSEEN, 1e-15, 45)
CAUTION = 3.0  # the factor on what such marks are reckoned to add


def _rare_values(mark: Mark, values: dict[str, float]) -> tuple[np.ndarray, np.ndarray]:
    """Values of the mark that stand for its unseen part, and their probabilities."""
    if mark.law == "choice":
        chances, options = np.array(
            [[evaluate(u, values) for u in pair] for pair in choices(mark)]
        ).T
        return options, np.where(chances < UNSEEN, chances, 0)
    shares = np.concatenate([TAIL[1:], 1 - TAIL[1:]])
    draws = np.vectorize(NormalDist().inv_cdf)(shares) if mark.law == "normal" else shares
    options = [evaluate(as_drawn(mark, number(draw)), values) for draw in draws.tolist()]
    return np.array(options), np.tile(-np.diff(TAIL), 2)


def unseen_hazard(subject: Subject, bulk: np.ndarray, hazard: float) -> float:
    """The most that such marks may add to a `hazard`, which is for each step.

    `bulk` has typical coordinates. The chance of dying after a jump is taken to rise exponentially
    with the fall of ln x, from its usual value to 1 at the threshold.
    """
    dynamics, dt, state = (
        subject.dynamics,
        subject.stepper.dt,
        subject.point[: subject.dynamics.states].copy(),
    )
    state[subject.states] = [
        np.exp(z) if j < dynamics.species else z for j, z in zip(subject.states, bulk, strict=False)
    ]
    values = dynamics.bind(state, subject.point[dynamics.states :], 0.0)
    species = [
        j for j in subject.states if j < dynamics.species and state[j] > subject.stepper.levels[j]
    ]
    rates, marks, ways = [], [], []
    for jump in (jump for case in dynamics.cases for jump in case.jumps):
        rate = float(evaluate(jump.frequency, values)) * dt
        draws = (number(0.0 if mark.law == "normal" else 0.5) for mark in jump.marks)
        usual = {
            m.symbol.name: evaluate(as_drawn(m, u), values)
            for m, u in zip(jump.marks, draws, strict=True)
        }
        for mark, j in itertools.product(jump.marks, species):
            options, chances = _rare_values(mark, values)
            effect = evaluate(jump.effects[j], values | usual | {mark.symbol.name: options})
            fall = -np.log(np.maximum(1 + effect / state[j], 0))
            way = np.nan_to_num(fall / np.log(state[j] / subject.stepper.levels[j]))
            rates.append(rate)
            marks.append(chances)
            ways.append(np.clip(way, 0, 1))
    # What they add makes every state more dangerous, and so makes them add more.
    added = 0.0
    for _ in range(30 * bool(rates)):
        whole = hazard + added
        shares = (
            u * max(rate / whole, 1) ** way for rate, u, way in zip(rates, marks, ways, strict=True)
        )
        added = CAUTION * whole * float(sum(share.sum() for share in shares))
    return added
