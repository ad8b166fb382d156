"""The distribution function of a claimed law, from a formula that its density is proportional to.

Where the formula is below 0 or has no value, as (1 - x)^0.5 has none above 1, the density is 0.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ecoepi.expressions.calculus.formulas import worked_out
from ecoepi.expressions.tree import Node
from ecoepi.model.model import Model

REACH = 300.0  # in e-folds, towards 0 and towards infinity
FIRST_CELLS, CUTS = 1200, 20
LARGEST_CELL = 1e-3  # of the mass; a larger cell is cut in four
MOST_IN_THE_TAILS = 1e-4  # of the mass, in the outer tenths of the reach
LEAST_COUNTS = 1000


class Law(NamedTuple):
    x: np.ndarray
    below: np.ndarray  # the probability of each `x` or less


@np.errstate(all="ignore")
def claimed_law(model: Model, node: Node, known: Mapping[str, Any], seen: np.ndarray) -> Law | None:
    """`node` is law(state, formula). The result is None if the formula's integral is 0 or infinite.

    The formula is tried at the values that were `seen` too, so that no narrow peak there is missed.
    """
    state, formula = node.args
    j = model.states.index(state.name)

    def log_density(x: np.ndarray) -> np.ndarray:
        logs = worked_out(Node("log", (formula,)), {**known, state.name: x}) + 0 * x
        return np.where(logs < np.inf, logs, -np.inf)

    if j in model.dynamics.counts:
        x = np.arange(4 * seen.max() + LEAST_COUNTS)
        mass = np.exp((logs := log_density(x)) - logs.max())
        fits = mass[-len(x) // 10 :].sum() < MOST_IN_THE_TAILS * mass.sum()
        return Law(x, mass.cumsum() / mass.sum()) if fits else None
    is_species = j < model.dynamics.species
    scale, back, slope = (np.log, np.exp, np.exp) if is_species else (np.arcsinh, np.sinh, np.cosh)
    z = np.union1d(np.linspace(-REACH, REACH, FIRST_CELLS), scale(seen))
    z = z[np.abs(z) <= REACH]
    for cuts in range(CUTS + 1):
        height = np.exp((logs := log_density(back(z)) + np.log(slope(z))) - logs.max())
        mass = np.diff(z) * (height[1:] + height[:-1])
        mass /= mass.sum()
        if not (large := mass > LARGEST_CELL).any() or cuts == CUTS:
            break
        z = np.union1d(z, z[:-1][large] + np.diff(z)[large] * np.array([[0.25], [0.5], [0.75]]))
    fits = mass[np.abs(z[1:]) > 0.9 * REACH].sum() < MOST_IN_THE_TAILS and not large.any()
    return Law(back(z), np.append(0, mass.cumsum())) if fits else None
