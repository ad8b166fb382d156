"""What splitting saves over plain paths, and how long a map of risk takes."""

import numpy as np

import ecoepi
from benchmarks.command import run_study
from ecoepi.ensemble.estimates import Z95

LOGISTIC = {"species": {"x": 100}, "equations": {"dx": "x*(1 - x/100)*dt + 0.5*x*dB"}}
PREDATOR_AND_PREY = {
    "species": {"x": 0.4, "y": 0.6},
    "parameters": {"s": 0.2, "d": 0.4},
    "equations": {"dx": "x*(1 - x - y)*dt + s*x*dB1", "dy": "y*(x - d)*dt + s*y*dB2"},
}
KEYS = {"t_end": 100, "dt": 0.01, "risk": True}
SEEDS = 5


def saving(name: str, model: dict[str, object], species: str, **keys: object) -> None:
    """Plain paths need (1.96/w)^2/p paths for an interval of the relative half-width w."""
    keys |= KEYS | {"risk": {"species": [species]}, "invasion": False, "analyses": []}
    runs = [ecoepi.analyse(model, seed=seed, **keys).risk for seed in range(SEEDS)]
    names = [f"extinction_probability{end}" for end in ("", "_low", "_high")] + ["path_steps"]
    p, low, high, steps = np.array([[run[k].sel(species=species) for run in runs] for k in names])
    plain = (Z95 * 2 * p / (high - low)) ** 2 / p * KEYS["t_end"] / KEYS["dt"]
    print(
        f"{name}: p = {np.median(p):.2g}, in {np.median(steps):.2g} path-steps, which is "
        f"1/{np.median(plain / steps):.2g} of what plain paths need"
    )


def main() -> None:
    saving("logistic", LOGISTIC, "x", extinction_threshold=1)
    saving("predator and prey", PREDATOR_AND_PREY, "y", extinction_threshold=0.03, set={"s": 0.15})
    sweep = {
        "s": {"from": 0.143, "to": 0.4, "num": 15},
        "d": {"from": 0.3, "to": 0.5, "num": 15},
    }
    study = {"model": PREDATOR_AND_PREY, "sweep": sweep, "extinction_threshold": 0.03, **KEYS}
    print(f"A 15 by 15 map of both species: {run_study(study).seconds:.0f} s")
