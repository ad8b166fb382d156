"""Evaluate formulas that have an integral, a root or a gamma function, over many points."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ecoepi.expressions.calculus.magnitudes import Magnitude, accurate_near_zero, operate
from ecoepi.expressions.definitions import free_names
from ecoepi.expressions.tree import BINDERS, Node, has, symbol

LookUp = Callable[[str], Magnitude]


def needs_calculus(node: Node) -> bool:
    return has(node, *BINDERS, "Gamma")


def nesting(node: Node, variables: frozenset[str] = frozenset()) -> int:
    """The depth to which integrals and roots are nested.

    An inner one counts only if it uses the variable of one around it, since otherwise it can be
    worked out first.
    """
    if node.op not in BINDERS:
        return max((nesting(arg, variables) for arg in node.args), default=0)
    body, variable, *ends = node.args
    around = variables if variables.intersection(free_names(node)) else frozenset()
    inner = around | {variable.name}
    return max(len(inner), nesting(body, inner), *(nesting(end, around) for end in ends))


@np.errstate(all="ignore")
def worked_out(node: Node, values: Mapping[str, Any]) -> np.ndarray:
    """Like `evaluate`, but the formula may have integrals, roots and huge intermediate values."""

    def look_up(name: str) -> Magnitude:
        return Magnitude(np.asarray(values[name], float))

    return np.asarray(_evaluate(accurate_near_zero(node), look_up, outermost=True).plain())


def _evaluate(node: Node, look_up: LookUp, outermost: bool = False) -> Magnitude:
    if not node.args:
        return look_up(node.name) if node.name else Magnitude(np.float64(node.number))
    if node.op not in BINDERS:
        return operate(node.op, [_evaluate(arg, look_up, outermost) for arg in node.args])
    body, variable, *ends = node.args
    constants: dict[Node, str] = {}
    body = _with_constants_named(body, {variable.name}, constants)
    columns = [_evaluate(end, look_up, outermost).plain() for end in ends]
    for constant in constants:
        value = _evaluate(constant, look_up, outermost)
        columns += [value.factor, value.exponent]
    table = np.stack(np.broadcast_arrays(*columns), axis=-1) + 0.0
    problem = node.op, body, variable.name, table.shape[-1], table.tobytes()
    solved = _remembered(*problem) if outermost else _solved(*problem)
    return solved.at(np.arange(table[..., 0].size).reshape(table.shape[:-1]))


def _with_constants_named(node: Node, varying: set[str], constants: dict[Node, str]) -> Node:
    """Replace each part that uses no `varying` name by a numbered name, and add it to `constants`.

    Such a part is then evaluated only once, and points that agree in all of them share an answer.
    """
    if varying.isdisjoint(free_names(node)) and node.op != "number":
        return symbol(constants.setdefault(node, str(len(constants))))
    if node.op in BINDERS:
        varying = varying | {node.args[1].name}
    args = (_with_constants_named(arg, varying, constants) for arg in node.args)
    return Node(node.op, tuple(args)) if node.args else node


def _solved(op: str, body: Node, variable: str, width: int, data: bytes) -> Magnitude:
    """Work out an integral or a root for each row of a table.

    `data` holds the table as bytes, so that it can be a key of the cache. Each row has `width`
    floats: the two ends of the range, and then the factor and the power of each constant.
    """
    from ecoepi.expressions.calculus.integrals import integrate
    from ecoepi.expressions.calculus.roots import solve

    table = np.frombuffer(data).reshape(-1, width)
    valid = ~np.isnan(table).any(axis=1)
    factor, power = np.full(len(table), np.nan), np.zeros(len(table))
    if not valid.any():
        return Magnitude(factor)
    rows, back = np.unique(table[valid], axis=0, return_inverse=True)
    low, high, *columns = np.ascontiguousarray(rows.T)
    pairs = zip(columns[::2], columns[1::2], strict=True)
    constants = [Magnitude(factor, power if power.any() else None) for factor, power in pairs]

    def f(node: Node, u: np.ndarray, row: np.ndarray) -> Magnitude:
        def look_up(name: str) -> Magnitude:
            return Magnitude(u) if name == variable else constants[int(name)].at(row)

        found = _evaluate(node, look_up)
        return found._replace(factor=np.broadcast_arrays(found.factor, u)[0])

    found = solve(f, body, low, high) if op == "root" else integrate(f, body, variable, low, high)
    found = found.at(back.ravel())
    factor[valid], power[valid] = found.factor, found.exponent
    return Magnitude(factor, power)


# Several theorems, and every round of their trial, ask for the same values.
_remembered = functools.lru_cache(16)(_solved)
