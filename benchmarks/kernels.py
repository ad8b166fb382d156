"""Time each built-in model and scheme, dying populations, few paths and large steps.

It also sets each scheme's error against its running time.
"""

import time
from functools import partial
from pathlib import Path

import numpy as np

import ecoepi
from benchmarks.timing import ours, race
from ecoepi.ensemble.runs import Ensemble
from ecoepi.model.reader.load import builtin_names
from ecoepi.solver.codegen.schemes import STEPS
from ecoepi.solver.integrate import Stepper, integrate
from ecoepi.study.study_file import load_project


def error_against_time() -> None:
    model, paths = ecoepi.load_model("leslie_gower"), range(2048)
    point = np.array([[model.defaults[name] for name in model.columns]])

    def ends(scheme: str, dt: float, level: int) -> np.ndarray:
        stepper = Stepper(model.dynamics, scheme, dt, 1e-6, 1)
        return np.log(
            integrate(stepper, point, paths, [round(2 / dt) << level], level=level).values()
        )

    print("leslie_gower to t = 2: mean error in ln x against taylor15 or log_milstein at dt/128")
    for scheme in STEPS:
        for dt in (2**-5, 2**-7, 2**-9):
            truth = ends("taylor15" if scheme == "taylor15" else "log_milstein", dt, 7)
            ends(scheme, dt, 0)
            started = time.perf_counter()
            error = np.abs(ends(scheme, dt, 0) - truth).mean()
            print(
                f"{scheme:14}dt 1/{1 / dt:<5g}{error:10.1e}"
                f"{1e3 * (time.perf_counter() - started):8.1f} ms"
            )


def noisy_maps() -> None:
    """The ensemble of each default map, against the same with a tenth of the noise."""
    for name, study in load_project(
        Path(__file__).parents[1] / "config/config.yaml"
    ).studies.items():
        if study.risk:
            continue
        run, points = Ensemble.of(study), study.grid[np.arange(len(study.grid))]
        quiet = points / [10 if column.startswith("sigma") else 1 for column in study.model.columns]
        entries = {
            title: (partial(run.compute, rows, range(4)), 4 * len(rows) * run.steps)
            for title, rows in (("a tenth of the noise", quiet), (f"{name}'s map", points))
        }
        race(entries, "a tenth of the noise", rounds=15)


def main() -> None:
    entries = {
        f"{name}, {s}": ours(name, 256, 40_000, scheme=s) for name in builtin_names() for s in STEPS
    }
    race(entries, "fear_cooperation, log_milstein", rounds=3)
    for name, scenario in (("holling3", "extinction"), ("leslie_gower", "predator_decline")):
        dying = ours(name, 32, 500_000, scenario=scenario)
        race({"living": ours(name, 32, 500_000), f"{name}, {scenario}": dying}, "living", rounds=5)
    sweep = {"m": np.linspace(0.1, 0.2, 512)}
    # The trial of the step takes 16 paths at each point, which would swamp the one that is timed.
    entries = {
        "one point": ours("fear_cooperation", 512, 40_000, step_check=0),
        "512 points, 1 path each": ours("fear_cooperation", 1, 40_000, sweep=sweep, step_check=0),
    }
    race(entries, "one point", rounds=5)
    # One step in 27 changes ln x by more than 0.5.
    entries = {
        "leslie_gower": ours("leslie_gower", 256, 20_000),
        "with large exact steps": ours("leslie_gower", 256, 20_000, set={"sigma3": 2.4}),
    }
    race(entries, "leslie_gower", rounds=5)
    noisy_maps()
    error_against_time()
