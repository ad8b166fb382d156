"""Each stage's time and memory as the grid grows, and what one more row of the grid then costs."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.command import Usage, run_in

# These points cost little to simulate, so they show what all the rest costs.
CHEAP = {"model": "fear_cooperation", "t_end": 1, "paths": 2, "keep_paths": 0, "invasion": False}
GRIDS = ((10, 1000), (100, 1000), (1000, 1000))


def cheap(rows: int, columns: int) -> dict[str, Any]:
    m, noise = 0.05 + 1.5e-4 * np.arange(rows), 5e-4 * np.arange(columns)
    return CHEAP | {"sweep": {"m": m.tolist(), "sigma3": noise.tolist()}}


def show(title: str, usage: Usage) -> None:
    memory = usage.largest_process / 1e9
    print(f"{title}: {usage.seconds:.1f} s, {memory:.2f} GB, {usage.files:,} files")
    for name, stage in usage.stages.items():
        print(
            f"  {name:20}{stage.seconds:7.1f} s, its own process {stage.own_seconds:5.1f} s, "
            f"largest process {stage.largest_process / 1e9:.2f} GB",
            flush=True,
        )


def main() -> None:
    for rows, columns in GRIDS:
        with tempfile.TemporaryDirectory() as name:
            show(f"{rows * columns:,} points", run_in(Path(name), cheap(rows, columns)))
            if (rows, columns) == GRIDS[-1]:
                show("One more row", run_in(Path(name), cheap(rows + 1, columns)))
                show("One more column", run_in(Path(name), cheap(rows + 1, columns + 1)))
