"""ecoepi against hand-written numba loops: classical Milstein, no statistics."""

import math
from typing import Any

import numpy as np
from numba import njit

from benchmarks.timing import DT, Entry, check_agreement, ours, race
from ecoepi.model.reader.load import restore_model

PATHS, STEPS = 2048, 10_000
START = (2.0, 0.8, 2.0)
# r, K1, K2, mu, a, beta, delta, p, b, c, m, sigma of fear_cooperation
PARAMETERS = (0.7, 0.05, 0.1, 0.1, 0.1, 0.5, 0.1, 0.3, 0.01, 0.4, 0.1, 0.05)
SEASONAL = {
    "species": {"x": 1, "y": 0.5},
    "parameters": {"e": 0.3, "a": 1.5, "m": 0.5, "sigma": 0.1},
    "equations": {
        "dx": "(x*(1 + e*sin(t) - x) - y*(1 - exp(-a*x)))*dt + sigma*x*dB1",
        "dy": "y*(1 - exp(-a*x) - m)*dt + sigma*y*dB2",
    },
}
fast = njit(fastmath=True, error_model="numpy")


def per_capita(S: Any, I: Any, y: Any, parameters: Any = PARAMETERS) -> tuple[Any, Any, Any]:
    r, K1, K2, mu, a, beta, delta, p, b, c, m, _ = parameters
    infection, attack = beta / (1 + K2 * y), p + b * y
    return (
        r / (1 + K1 * y) - mu - a * S - infection * I,
        infection * S - delta - attack * y,
        c * attack * I - m,
    )


inlined = njit(inline="always", error_model="numpy")(per_capita)


@fast
def hand_loop(generator: Any, paths: int, steps: int, parameters: Any) -> np.ndarray:
    """Simulate fear_cooperation with the loop over paths innermost, which is the faster way."""
    noise, ito = parameters[-1] * math.sqrt(DT), parameters[-1] ** 2 / 2
    S, I, y = np.full(paths, START[0]), np.full(paths, START[1]), np.full(paths, START[2])
    u, v, w = np.empty(paths), np.empty(paths), np.empty(paths)
    for _ in range(steps):
        for draws in (u, v, w):
            for i in range(paths):
                draws[i] = noise * generator.standard_normal()
        for i in range(paths):
            g = inlined(S[i], I[i], y[i], parameters)
            S[i] *= 1 + (g[0] - ito) * DT + u[i] + u[i] * u[i] / 2
            I[i] *= 1 + (g[1] - ito) * DT + v[i] + v[i] * v[i] / 2
            y[i] *= 1 + (g[2] - ito) * DT + w[i] + w[i] * w[i] / 2
    return np.column_stack((S, I, y))


@fast
def loop_per_path(generator: Any, paths: int, steps: int, parameters: Any) -> np.ndarray:
    noise, ito = parameters[-1] * math.sqrt(DT), parameters[-1] ** 2 / 2
    x = np.empty((paths, 3))
    for i in range(paths):
        x[i] = START
        for _ in range(steps):
            g = inlined(x[i, 0], x[i, 1], x[i, 2], parameters)
            for j in range(3):
                u = noise * generator.standard_normal()
                x[i, j] *= 1 + (g[j] - ito) * DT + u + u * u / 2
    return x


@fast
def seasonal_loop(generator: Any, paths: int, steps: int, parameters: Any) -> np.ndarray:
    e, a, m, sigma = parameters
    noise, ito = sigma * math.sqrt(DT), sigma**2 / 2
    x, y = np.full(paths, 1.0), np.full(paths, 0.5)
    u, v = np.empty(paths), np.empty(paths)
    for step in range(steps):
        r = 1 + e * math.sin(step * DT)
        for i in range(paths):
            u[i], v[i] = noise * generator.standard_normal(), noise * generator.standard_normal()
        for i in range(paths):
            eaten = 1 - math.exp(-a * x[i])
            x[i] += x[i] * ((r - x[i] - ito) * DT + u[i] + u[i] ** 2 / 2) - y[i] * eaten * DT
            y[i] *= 1 + (eaten - m - ito) * DT + v[i] + v[i] ** 2 / 2
    return np.column_stack((x, y))


def entry(loop: Any, parameters: Any = PARAMETERS, paths: int = PATHS) -> Entry:
    return lambda: loop(np.random.default_rng(1), paths, STEPS, parameters), paths * STEPS


def main() -> None:
    entries = {"hand loop": entry(hand_loop), "ecoepi": ours("fear_cooperation", PATHS, STEPS)}
    entries["ecoepi, 10 times the steps"] = ours("fear_cooperation", PATHS, 10 * STEPS)
    sweep = {"m": np.linspace(0.1, 0.2, 16)}
    entries["ecoepi, 16 points"] = ours("fear_cooperation", PATHS // 8, STEPS, sweep=sweep)
    results = race(entries, "hand loop", rounds=31)
    del results["ecoepi, 10 times the steps"]  # which ends at another time
    check_agreement(results, "hand loop")
    entries = {
        "its hand loop": entry(seasonal_loop, tuple(SEASONAL["parameters"].values())),
        "ecoepi, exp and sin": ours(restore_model("seasonal", SEASONAL), PATHS, STEPS),
    }
    check_agreement(race(entries, "its hand loop", rounds=31), "its hand loop")
