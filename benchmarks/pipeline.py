"""What the workflow costs beyond the kernel."""

import subprocess
import sys
import time

import numpy as np
from distributed import Client

import ecoepi
from benchmarks.command import run_study
from benchmarks.timing import DT, ours
from ecoepi.execution.clusters import local_cluster

SMALL = "import ecoepi; ecoepi.simulate('fear_cooperation', paths=16, t_end=10)"
POINTS, PATHS, STEPS = 1024, 256, 250_000


def one_core_speed() -> float:
    """The path-steps a second of one core, on a smaller sweep over the same range as `main`'s."""
    sweep = {"m": np.linspace(0.05, 0.2, 64)}
    run, steps = ours("fear_cooperation", PATHS, STEPS // 4, sweep=sweep)
    started = time.perf_counter()
    run()
    return steps / (time.perf_counter() - started)


def leading(client: Client, side: int) -> np.ndarray:
    """The CPU time of this process and its scheduler, and the time taken, for a quick map."""
    sweep = {"sigma11": np.linspace(0.05, 1.5, side), "beta": np.linspace(0.01, 0.5, side)}
    started = np.array([time.process_time(), time.perf_counter()])
    ecoepi.analyse("holling3", client=client, sweep=sweep, paths=4, t_end=30, dt=0.1, settle=0)
    return np.array([time.process_time(), time.perf_counter()]) - started


def leading_process(client: Client) -> None:
    _, small, large = (leading(client, side) for side in (10, 40, 100))
    used, taken = 1e3 * (large - small) / (100**2 - 40**2)
    started = time.process_time()
    time.sleep(10)
    print(
        f"The leading process, for a further point: {used:.2f} ms of CPU in {taken:.1f} ms. "
        f"An idle scheduler uses {(time.process_time() - started) / 10:.1%} of a core."
    )


def main() -> None:
    times = []
    for _ in range(4):
        started = time.perf_counter()
        subprocess.run([sys.executable, "-c", SMALL], check=True)
        times.append(time.perf_counter() - started)
    print(f"A small simulate in a new process: {np.median(times[1:]):.2f} s")

    with local_cluster(2) as client:
        leading_process(client)

    study = {"model": "fear_cooperation", "sweep": {"m": {"from": 0.05, "to": 0.2, "num": POINTS}}}
    study |= {"paths": PATHS, "t_end": STEPS * DT, "dt": DT, "invasion": False, "keep_paths": 0}
    before, usage, after = one_core_speed(), run_study(study, "summary.zarr"), one_core_speed()
    speed = POINTS * PATHS * STEPS / usage.seconds
    print(
        f"From command to stores: {usage.seconds:.0f} s, {speed / 1e6:.0f} M path-steps/s, "
        f"{speed / (before + after):.0%} of twice one core ({before / 1e6:.0f} M before, "
        f"{after / 1e6:.0f} M after)"
    )
