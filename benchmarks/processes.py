"""A three-species model with each kind of process, against the plain one and a hand loop."""

import math
from typing import Any

import numpy as np

from benchmarks.hand_loops import PARAMETERS, PATHS, START, STEPS, entry, fast, inlined
from benchmarks.timing import DT, check_agreement, ours, race
from ecoepi.model.reader.load import restore_model

NAMES = ("r", "K1", "K2", "mu", "a", "beta", "delta", "p", "b", "c", "m", "sigma")
PER_HEAD = {
    "S": "r/(1 + K1*y) - mu - a*S - beta*I/(1 + K2*y)",
    "I": "beta*S/(1 + K2*y) - delta - (p + b*y)*y",
    "y": "c*(p + b*y)*I - m",
}
RATE, LAG, PERIOD, SIZE = 0.5, 1.005, 1.2345, 0.1
JUMPS, PULSES, REGIMES, DELAY, DEMOGRAPHIC = KINDS = range(5)
TITLES = ("jumps", "pulses", "regimes", "a delay", "demographic noise")


def model_with(kind: int | None, rate: float = RATE) -> Any:
    noise = "sigma*sqrt({})" if kind == DEMOGRAPHIC else "sigma*{}"
    equations = {f"d{x}": f"{x}*({g})*dt + {noise.format(x)}*dB{x}" for x, g in PER_HEAD.items()}
    sections: dict[str, Any] = {"parameters": dict(zip(NAMES, PARAMETERS, strict=True))}
    if kind == JUMPS:
        marks = {"u": f"uniform(-{SIZE}, {SIZE})"}
        sections["jumps"] = {"dN": {"rate": rate, "marks": marks, "compensated": True}}
        equations = {key: f"{text} + u*{key[1]}*dN" for key, text in equations.items()}
    elif kind == PULSES:
        sections["jumps"] = {"dP": {"every": PERIOD}}
        equations["dS"] += f" - {SIZE}*S*dP"
    elif kind == REGIMES:
        generator = [[-rate, rate], [rate, -rate]]
        sections["regimes"] = {"generator": generator, "values": {"g": [SIZE, -SIZE]}}
        equations["dS"] += " + g*S*dt"
    elif kind == DELAY:
        equations["dS"] = equations["dS"].replace("a*S -", f"a*S(t - {LAG}) -")
    species = dict(zip(PER_HEAD, START, strict=True))
    return restore_model("three", sections | {"species": species, "equations": equations})


def hand_loop_for(kind: int) -> Any:
    """A loop like `hand_loops.hand_loop`, with one kind of process added.

    Its events wait for the end of a step, and a species below 0 is put at 0.
    """

    @fast
    def loop(generator: Any, paths: int, steps: int, parameters: Any) -> np.ndarray:
        noise, ito = parameters[-1] * math.sqrt(DT), parameters[-1] ** 2 / 2
        S, I, y = np.full(paths, START[0]), np.full(paths, START[1]), np.full(paths, START[2])
        u, v, w = np.empty(paths), np.empty(paths), np.empty(paths)
        extra = np.full(paths, SIZE if kind == REGIMES else 0.0)
        due, lag = generator.exponential(1 / RATE, paths), round(LAG / DT)
        past = np.full((lag if kind == DELAY else 1, paths), START[0])
        for step in range(steps):
            for draws in (u, v, w):
                for i in range(paths):
                    draws[i] = noise * generator.standard_normal()
            for i in range(paths if kind == DELAY else 0):
                extra[i], past[step % lag, i] = parameters[4] * (S[i] - past[step % lag, i]), S[i]
            for i in range(paths):
                g = inlined(S[i], I[i], y[i], parameters)
                if kind == DEMOGRAPHIC:
                    S[i] = max(0.0, S[i] * (1 + g[0] * DT) + math.sqrt(S[i]) * u[i])
                    I[i] = max(0.0, I[i] * (1 + g[1] * DT) + math.sqrt(I[i]) * v[i])
                    y[i] = max(0.0, y[i] * (1 + g[2] * DT) + math.sqrt(y[i]) * w[i])
                else:
                    S[i] *= 1 + (g[0] + extra[i] - ito) * DT + u[i] + u[i] * u[i] / 2
                    I[i] *= 1 + (g[1] - ito) * DT + v[i] + v[i] * v[i] / 2
                    y[i] *= 1 + (g[2] - ito) * DT + w[i] + w[i] * w[i] / 2
            if kind == PULSES and int((step + 1) * DT / PERIOD) > int(step * DT / PERIOD):
                S *= 1 - SIZE
            for i in range(paths if kind in (JUMPS, REGIMES) else 0):
                while due[i] < (step + 1) * DT:
                    due[i] += generator.exponential(1 / RATE)
                    factor = 1 + generator.uniform(-SIZE, SIZE) if kind == JUMPS else 1.0
                    S[i], I[i], y[i], extra[i] = (
                        S[i] * factor,
                        I[i] * factor,
                        y[i] * factor,
                        -extra[i],
                    )
        return np.column_stack((S, I, y))

    return loop


def main() -> None:
    models = {"plain": model_with(None)} | {TITLES[kind]: model_with(kind) for kind in KINDS}
    for kind in (JUMPS, REGIMES):
        models |= {f"{TITLES[kind]}, rate {rate}": model_with(kind, rate) for rate in (1, 10)}
    print("One point")
    race({name: ours(model, PATHS, STEPS) for name, model in models.items()}, "plain")
    print("A sweep of 64 points")
    sweep = {"m": np.linspace(0.1, 0.2, 64)}
    race({name: ours(model, 64, STEPS, sweep=sweep) for name, model in models.items()}, "plain", 5)
    for kind, title in zip(KINDS, TITLES, strict=True):
        entries = {
            "its hand loop": entry(hand_loop_for(kind)),
            title: ours(models[title], PATHS, STEPS),
        }
        check_agreement(race(entries, "its hand loop", rounds=5), "its hand loop")

    print("One species with sqrt(x) noise and an inflow, which is near 0 more and more of the time")
    sections = {"species": {"x": 1}, "parameters": {"s": 1}}
    fed = restore_model("fed", sections | {"equations": {"dx": "(1 - x)*dt + s*sqrt(x)*dB"}})
    race({f"s = {s}": ours(fed, 256, STEPS, set={"s": s}) for s in (0.5, 1.1, 2)}, "s = 0.5", 3)
