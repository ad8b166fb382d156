"""Time several things in turns, so that a machine whose speed drifts treats them alike."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import ecoepi

# A function to run, and how many path-steps it takes.
Entry = tuple[Callable[[], Any], float]
DT = 0.01


def race(
    entries: Mapping[str, Entry], against: str, rounds: int = 9, unit: str = "path-steps"
) -> dict[str, Any]:
    """Print median speeds and ratios, and those of the best rounds. Gives each entry's result."""
    results = {name: run() for name, (run, _) in entries.items()}  # compiles, too
    speeds: dict[str, list[float]] = {name: [] for name in entries}
    for _ in range(rounds):
        for name, (run, steps) in entries.items():
            started = time.perf_counter()
            run()
            speeds[name].append(steps / (time.perf_counter() - started) / 1e6)
    for name, values in speeds.items():
        ratio = np.median(np.divide(values, speeds[against]))
        print(
            f"{name:36}{np.median(values):6.0f} M {unit}/s {ratio:6.2f} x {against}   "
            f"(best {max(values):.0f}, {max(values) / max(speeds[against]):.2f} x)",
            flush=True,
        )
    return results


def ours(model: Any, paths: int, steps: int, **keys: Any) -> Entry:
    """An entry that runs `ecoepi.simulate` with all statistics on.

    Its function returns the first point's end states, over (path, state).
    """
    model = ecoepi.load_model(model) if isinstance(model, str) else model
    points = np.prod([len(values) for values in keys.get("sweep", {}).values()])

    def run() -> np.ndarray:
        ensemble = ecoepi.simulate(
            model, paths=paths, t_end=steps * DT, dt=DT, invasion=False, keep_paths=0, **keys
        )
        return ensemble["final"].values.reshape(-1, paths, len(model.states))[0]

    return run, points * paths * steps


def check_agreement(results: Mapping[str, np.ndarray], against: str) -> None:
    """The end states, over (path, state), must have the same means within sampling error."""
    reference = results[against]
    for name, ends in results.items():
        error = np.sqrt(sum(x.var(axis=0) / len(x) for x in (ends, reference)))
        gap = np.abs((ends.mean(axis=0) - reference.mean(axis=0)) / error).max()
        if not gap < 4:
            raise SystemExit(f"{name} disagrees with {against} by {gap:.1f} standard errors.")
    print("The answers agree within 4 standard errors.")
