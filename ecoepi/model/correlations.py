"""Write correlated Brownian motions as sums of independent ones, by Cholesky's factorisation.

With the correlation matrix C = L L', the increment dB_k is the sum of L_kl dZ_l. Each entry of L is
a named formula of the parameters, so correlations can be swept like anything else.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ecoepi.expressions.notation import CIRCLE
from ecoepi.expressions.tree import ONE, ZERO, Node, added, evaluate, number
from ecoepi.model.ito import Equation
from ecoepi.model.means import Means
from ecoepi.tolerances import ROUNDING

Correlations = Mapping[frozenset[str], Node]  # by pair of noises


def _factor(
    noises: Sequence[str], correlations: Correlations, means: Means
) -> dict[str, dict[str, Node]]:
    """The rows of L, without their zeros. The diagonal is 0 where earlier noises decide one."""
    rows: dict[str, dict[str, Node]] = {}
    for noise in noises:
        row = rows[noise] = {}
        for other in list(rows)[:-1]:
            known = added([row[k] * rows[other][k] for k in row if k in rows[other]])
            if (rest := correlations.get(frozenset((noise, other)), ZERO) - known) != ZERO:
                pivot = rows[other][other]
                if pivot != ONE:
                    rest = rest * pivot / Node("max", (pivot**2, number(ROUNDING)))
                row[other] = means.named(f"share({noise}, {other})", rest)
        left = ONE - added([entry**2 for entry in row.values()])
        own = Node("sqrt", (left * Node("step", (left - ROUNDING,)),))
        row[noise] = means.named(f"share({noise}, {noise})", own) if row else ONE
    return rows


def with_independent_noises(
    equations: Mapping[str, Equation], correlations: Correlations, means: Means
) -> dict[str, Equation]:
    """The same equations, in which each noise's name now stands for its independent part."""
    noises = dict.fromkeys(name for equation in equations.values() for name in equation.noise())
    rows, result = _factor(list(noises), correlations, means), {}
    for state, equation in equations.items():
        terms: dict[str, Node] = {}
        for key, coefficient in equation.terms.items():
            name = key.removeprefix(CIRCLE)
            for other, share in rows.get(name, {name: ONE}).items():
                place = key.removesuffix(name) + other
                part = coefficient if share == ONE else share * coefficient
                terms[place] = terms[place] + part if place in terms else part
        result[state] = replace(equation, terms=terms)
    return result


def least_eigenvalue(correlations: Correlations, values: Mapping[str, Any]) -> np.ndarray:
    """That of the matrix at each point. It is a correlation matrix only if this is 0 or more."""
    noises = sorted(frozenset().union(*correlations))
    entries = np.broadcast_arrays(*(evaluate(node, values) for node in correlations.values()))
    matrix = np.tile(np.eye(len(noises)), (*entries[0].shape, 1, 1))
    for pair, entry in zip(correlations, entries, strict=True):
        k, l = map(noises.index, pair)
        matrix[..., k, l] = matrix[..., l, k] = np.nan_to_num(entry).clip(-1, 1)
    return np.asarray(np.linalg.eigvalsh(matrix)[..., 0])
