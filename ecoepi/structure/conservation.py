"""Find the weighted sums of states that the equations conserve, such as S + I.

Each coefficient is multiplied out, and a sum is conserved if every product cancels in it. That is
a proof, whereas trying some states and times could miss a threshold or a pulse.
"""

import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ecoepi.expressions.polynomials import Expansion, Product
from ecoepi.expressions.tree import Node, evaluate, names, substitute
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.processes import outcomes
from ecoepi.tolerances import CANCELLED

TRIALS = 32

# A *balance* is a list of terms whose weighted sum must be 0 in a conserved total. Each term has a
# state, a coefficient, and a product of atoms (see `polynomials.py`) that depend only on
# parameters.
Balance = list[tuple[int, float, Product]]
OF_THE_TERMS = 1e-10  # the share of its terms by which a total's rate may differ from 0


@functools.lru_cache(64)
def _balances(dynamics: Dynamics) -> tuple[list[Balance], dict[int, Node]]:
    """The balances of the equations, and the constant atoms by their numbers.

    Balances with the fewest states come first, as they rule out the most.
    """
    expansion, found = Expansion(), defaultdict(list)

    def coefficients(case: Dynamics, j: int) -> list[Node]:
        return [case.drift[j], *case.diffusion[j], *(jump.effects[j] for jump in case.jumps)]

    table = [
        [expansion.expand(node) for case in dynamics.cases for node in coefficients(case, j)]
        for j in range(dynamics.states)
    ]
    atoms = enumerate(expansion.atoms)
    constant = {i: atom for i, atom in atoms if all(name[0] == "p" for name in names(atom))}
    for j, row in enumerate(table):
        for differential, polynomial in enumerate(row):
            for product, c in polynomial.items():
                varying = tuple(item for item in product if item[0] not in constant)
                fixed = tuple(item for item in product if item[0] in constant)
                found[differential, varying].append((j, c, fixed))
    return sorted(found.values(), key=lambda terms: len({j for j, _, _ in terms})), constant


def _cancelling(value: np.ndarray, size: np.ndarray) -> np.ndarray:
    return np.where(np.abs(value) <= CANCELLED * size, 0.0, value)


def conserved_totals(dynamics: Dynamics, points: np.ndarray) -> np.ndarray:
    """The weights of the conserved totals, over (point, total, state).

    Points with fewer totals have rows of zeros last. Gaussian elimination judges each cancellation
    against its own terms. So units do not matter, and a leak counts however slow it is.
    """
    n, each = dynamics.states, np.arange(len(points))
    balances, constant = _balances(dynamics)
    values = dynamics.constants(points)
    atoms: dict[int, Any] = {i: evaluate(atom, values) for i, atom in constant.items()}
    with np.errstate(all="ignore"):

        def value(c: float, product: Product) -> Any:
            return functools.reduce(np.multiply, (atoms[i] ** k for i, k in product), c)

        # A term that nothing can cancel rules its state out. For most models that is the end.
        possible = np.ones((len(points), n), bool)
        for j, c, product in (terms[0] for terms in balances if len(terms) == 1):
            possible[:, j] &= value(c, product) == 0
        if (possible.sum(axis=1) < 2).all():
            return np.zeros((len(points), 0, n))
        weights = np.eye(n) * possible[:, :, None]
        for terms in (terms for terms in balances if len(terms) > 1):
            row, size = np.zeros((2, len(points), 1, n))
            for j, c, product in terms:
                row[:, 0, j] += (term := value(c, product))
                size[:, 0, j] += np.abs(term)
            parts = np.where(weights == 0, 0.0, weights * _cancelling(row, size))
            left = _cancelling(parts.sum(axis=2), np.abs(parts).sum(axis=2))
            pivot = (left != 0).argmax(axis=1)
            share = np.where(left == 0, 0.0, left / left[each, pivot, None])
            removed = share[:, :, None] * weights[each, pivot, None]
            weights = _cancelling(weights - removed, np.abs(removed))
            weights[~np.isfinite(weights).all(axis=2)] = 0.0
            if not weights.any():
                break
    # A total of one state is a state that never changes, which any step conserves anyway.
    useful = (weights != 0).sum(axis=2) > 1
    order = np.argsort(~useful, axis=1, kind="stable")[:, : useful.sum(axis=1).max(initial=0)]
    return (weights * useful[:, :, None])[each[:, None], order]


def _changes(dynamics: Dynamics) -> Iterator[Sequence[Node]]:
    """What each differential does to the states. Jumps are tried with one value of each mark."""
    yield dynamics.drift
    yield from zip(*dynamics.diffusion, strict=True)
    for jump in dynamics.jumps:
        _, drawn = next(outcomes(jump.marks, 2))
        yield [substitute(effect, drawn) for effect in jump.effects]


def kept_totals(dynamics: Dynamics, points: np.ndarray) -> np.ndarray:
    """Like `conserved_totals`, with one more kind of total at points that have none.

    There the sum of all species counts if it stays at its initial value, as the frequencies of a
    replicator equation stay at 1. That is found by trial and not proved, so it only serves to
    choose starts, and no path is made to obey it.
    """
    weights, n, species = conserved_totals(dynamics, points), dynamics.states, dynamics.species
    random = np.random.default_rng(0).uniform(size=(n + 1, 1, TRIALS))
    x = points[:, :n].T[..., None] + random[:n] - 0.5
    shares = random[:species] ** 3
    x[:species] = shares / shares.sum(axis=0) * points[:, :species].sum(axis=1, keepdims=True)
    values = dynamics.bind(x, points[:, n:].T[..., None], 10 ** (12 * random[n] - 6))
    stays = ~weights.any(axis=(1, 2)) & (species > 1) & points[:, :species].any(axis=1)
    for nodes in (nodes[:species] for case in dynamics.cases for nodes in _changes(case)):
        if not stays.any():
            return weights
        terms = np.array([evaluate(node, values) * np.ones(x.shape[1:]) for node in nodes])
        with np.errstate(invalid="ignore"):
            size = np.abs(terms).sum(axis=0)
            # Near a corner the terms are small, but their rounding errors are not.
            rounding = OF_THE_TERMS * size + CANCELLED * np.median(size, axis=1, keepdims=True)
            stays &= (np.abs(terms.sum(axis=0)) <= rounding).all(axis=1)
    if stays.any() and not weights.shape[1]:
        weights = np.zeros((len(points), 1, n))
    weights[stays, :1, :species] = 1.0
    return weights
