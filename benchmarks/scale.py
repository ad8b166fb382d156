"""Time, memory and files of the whole workflow as the grid grows."""

from benchmarks.command import run_study


def measure(across: int, up: int, **keys: int) -> None:
    sweep = {
        "m": {"from": 0.05, "to": 0.2, "num": across},
        "sigma3": {"from": 0, "to": 0.5, "num": up},
    }
    usage = run_study({"model": "fear_cooperation", "sweep": sweep, "t_end": 1, **keys})
    print(
        f"{across * up:9,} points, {keys}: {usage.seconds:.0f} s, largest process "
        f"{usage.largest_process / 1e9:.2f} GB, {usage.files:,} files",
        flush=True,
    )


def main() -> None:
    # Runs this short leave most answers open, so further rounds would hide the cost of the grid.
    for across, up in ((40, 25), (100, 100)):
        measure(across, up, paths=128, settle=0)
    measure(100, 100, paths=128)
    measure(1000, 1000, paths=2, keep_paths=0, invasion=False)
