import os
import subprocess
import sys
from importlib import import_module

PARTS = (
    "peers",
    "avx2",
    "kernels",
    "processes",
    "cliffs",
    "reactions",
    "waits",
    "pipeline",
    "scale",
    "projection",
    "report",
    "audit",
    "risk",
    "decisions",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - {*PARTS, "hand_loops"}:
        sys.exit(f"No such part: {', '.join(unknown)}. Choose from: {', '.join(PARTS)}.")
    for part in sys.argv[1:] or PARTS:
        print(f"\n== {part}", flush=True)
        if part == "avx2":
            haswell = os.environ | {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}
            subprocess.run(
                [sys.executable, "-m", "benchmarks", "hand_loops"], env=haswell, check=True
            )
        else:
            import_module(f"benchmarks.{part}").main()
