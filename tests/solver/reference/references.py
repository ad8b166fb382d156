"""Slow, plain solutions of a generated model, in its scaled states."""

import itertools
import math
import warnings

import mpmath
import numpy as np
from scipy.integrate import solve_ivp

FLOAT_FUNCTIONS = {"exp": lambda u: math.exp(min(u, 700.0))}


def right_hand_sides(generated, library, **parameters):
    """Functions of the time and the states: the drift, and the noise over (noise, state).

    `library` is math or mpmath.
    """
    scope = {name: getattr(library, name) for name in ("exp", "log1p", "sqrt", "sin", "cos")}
    scope |= FLOAT_FUNCTIONS if library is math else {}
    scope["share"] = lambda u, w: u / (u + w) if u else 0
    scope["rise"] = lambda u: -library.expm1(-u)
    scope |= generated.parameters | parameters

    def function(text):
        return eval(f"lambda t, {', '.join(generated.states)}: {text.replace('^', '**')}", scope)

    drift = ", ".join(
        " + ".join(f"({term})" for term in terms) for terms in generated.drift.values()
    )
    rows = (", ".join(g.get(u, "0") for u in generated.states) for g in generated.noise.values())
    return function(f"[{drift}]"), function(f"[{', '.join(f'[{row}]' for row in rows)}]")


def ordinary_solution(generated, start, times):
    """The solution without noise, over (time, state), or None if a second solution disagrees.

    scipy cannot follow a species that crashes far below its tolerance and then recovers. So the
    second solution treats such a species as 1e-40, where the first treats it as 0. The result is
    also None if no method succeeds.
    """
    floors = np.minimum(start[: len(generated.species)], 1e-40).tolist()
    # A fractional power can make much of a tiny start, so the tolerance is below that.
    floor = np.clip(np.where(start == 0, 1, np.abs(start)) * 1e-10, 1e-300, 1e-30)
    for method, atol in (("LSODA", floor.min()), ("LSODA", floor), ("Radau", floor)):
        solution = _solve(generated, start, times, [0.0] * len(floors), method, 1e-9, atol)
        check = _solve(generated, start, times, floors, method, 1e-7, np.minimum(atol, 1e-50))
        if solution is not None and check is not None:
            return solution if np.allclose(solution, check, rtol=1e-4, atol=1e-14) else None
    return None


def _solve(generated, start, times, floors, method, rtol, atol):
    drift, calls = right_hand_sides(generated, math)[0], itertools.count()
    species = len(generated.species)

    def slope(t, y):
        if next(calls) > 200_000:
            raise OverflowError
        y = y.tolist()
        return drift(t, *map(max, y, floors), *y[species:])

    # The solver is stopped all around each pulse, so that it cannot step over one.
    stops = {0.0, *times}
    for when, width in generated.events:
        stops |= {round(when + k * width, 9) for k in (-30, -8, -3, -1, 0, 1, 3, 8, 30)}
    states = {0.0: start}
    for a, b in itertools.pairwise(sorted(t for t in stops if 0 <= t <= times[-1])):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                part = solve_ivp(
                    slope, (a, b), states[a], method, rtol=rtol, atol=atol, max_step=0.1,
                    first_step=min(np.min(atol) if a == 0 else 1e-9, b - a),
                )  # fmt: skip
            except (OverflowError, ValueError):
                return None
        if not part.success or not np.isfinite(part.y).all():
            return None
        states[b] = part.y[:, -1]
    return np.array([states[t] for t in times])


def plain_path(generated, library, start, t, h, increments, **parameters):
    """Milstein's scheme in x, with its derivatives by finite differences and no Levy areas.

    Returns the last state and the integrals of the drifts of ln x, or None if the step is too long.
    """
    drift, noise = right_hand_sides(generated, library, **parameters)
    x, states, nudge = list(start), range(len(start)), 1e-6
    drift_integrals = [0.0 for _ in states]
    for n, dW in enumerate(increments):
        now = t + n * h
        f, g = drift(now, *x), noise(now, *x)
        change = [f[j] * h + sum(row[j] * w for row, w in zip(g, dW, strict=True)) for j in states]
        for k, along in enumerate(g):
            moved = noise(now, *(x[j] + nudge * along[j] for j in states))
            for l, j in itertools.product(range(len(g)), states):
                if moved[l][j] != g[l][j]:
                    twice = dW[k] * dW[l] - (h if k == l else 0)
                    change[j] += (moved[l][j] - g[l][j]) * (twice / (2 * nudge))
        for j in range(len(generated.species)):
            if x[j] + change[j] < 0:
                return None
            if x[j] and abs(f[j]) < 1e100 * x[j]:
                drift_integrals[j] += h * (f[j] / x[j] - sum((row[j] / x[j]) ** 2 for row in g) / 2)
        leaping = [j for j in range(len(generated.species)) if change[j] > x[j]]
        x = [x[j] + change[j] for j in states]
        # From 0, an inflow such as w/(w + u) can be choked long before the step is over.
        if any(drift(now, *x)[j] < f[j] / 2 for j in leaping):
            return None
    return x, drift_integrals


def as_precise(mantissas, exponents, units):
    """The solver's numbers as scaled states. A species with an exponent below -2^36 is 0."""
    return [
        mpmath.ldexp(m, int(e)) / unit if e > -(2**36) else mpmath.mpf(0)
        for m, e, unit in zip(mantissas.tolist(), exponents.tolist(), units.tolist(), strict=True)
    ]
