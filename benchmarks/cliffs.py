"""What ordinary features cost: frequent jumps, a species at 0, many species and deep fractions."""

import functools
import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.hand_loops import PATHS, STEPS
from benchmarks.timing import ours, race
from benchmarks.waits import ecoepi
from ecoepi.model.reader.load import restore_model

CHAIN = {
    "dx": "x*(1 - x - 0.8*y)*dt + 0.1*x*dB1",
    "dy": "y*(0.8*x - 0.2 - 0.1*y - 0.5*z)*dt + 0.1*y*dB2",
    "dz": "z*(0.5*y - 0.1 - 0.2*z)*dt + 0.1*z*dB3",
}
FED = "(0.01 + z*(0.5*y - 0.6 - 0.2*z))*dt + 0.3*sqrt(z)*dB3"
JUMP = {"rate": 10, "compensated": True}


def sections(equations: dict[str, str], **others: Any) -> dict[str, Any]:
    return {"species": {key[1:]: 0.5 for key in equations}, "equations": equations, **others}


def speeds() -> None:
    shared = {key: f"{text} + u*{key[1]}*dN" for key, text in CHAIN.items()}
    own = {key: f"{text} - 0.05*{key[1]}*dN{key[1]}" for key, text in CHAIN.items()}
    marked = JUMP | {"marks": {"u": "uniform(-0.1, 0.1)"}}
    models = {
        "a food chain": sections(CHAIN),
        "jumps of all species at once": sections(shared, jumps={"dN": marked}),
        "jumps of each species": sections(own, jumps={f"dN{x}": JUMP for x in "xyz"}),
        "a fed species that touches 0": sections(CHAIN | {"dz": FED}),
    }
    race({k: ours(restore_model(k, u), PATHS, STEPS) for k, u in models.items()}, "a food chain", 5)


def first_checks() -> None:
    """The time of `ecoepi check` for a study whose kernel is yet to be compiled."""
    change = "x{0}*(1 - x{0} - 0.3*x{1} - 0.2*x{2})*dt + 0.1*x{0}*dB{0}"
    ring = {f"dx{i}": change.format(i, (i + 1) % 50, (i - 1) % 50) for i in range(50)}
    nested = functools.reduce(lambda inner, _: f"x/(1 + {inner})", range(15), "x")
    models = {
        "A food chain": CHAIN,
        "A ring of 50 species": ring,
        "Fractions nested 15 deep": CHAIN | {"dx": f"x*(1 - x - y*{nested})*dt + 0.1*x*dB1"},
    }
    with tempfile.TemporaryDirectory() as name:
        study = {"studies": {"s": {"model": "model.yaml", "t_end": 50, "paths": 32}}}
        Path(name, "study.yaml").write_text(json.dumps(study))
        first = CHAIN | {"dz": "-z*dt"}  # compiles the driver, which all models share
        for title, equations in ({"": first} | models).items():
            Path(name, "model.yaml").write_text(json.dumps(sections(equations)))
            words = sys.executable, Path(name), "check", "study.yaml"
            seconds = ecoepi(*words, ECOEPI_KERNELS=f"{name}/kernels")[0]
            print(f"{title or 'A first model, with the driver':36}{seconds:6.1f} s", flush=True)


def main() -> None:
    speeds()
    first_checks()
