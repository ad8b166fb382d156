"""What events, an observed definition and uncertain parameters add to the cost of a map."""

from functools import partial
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

import ecoepi
from benchmarks.timing import DT, race

EXAMPLES = Path(__file__).parents[1] / "examples"
PLAIN = "the ensembles alone"


def main() -> None:
    study = YAML(typ="safe").load(EXAMPLES / "deer.yaml")["studies"]["options"]
    model = ecoepi.load_model(EXAMPLES / study["model"])
    plain = {key: study[key] for key in ("sweep", "t_end", "paths")} | {"invasion": False}
    steps = 100 * study["paths"] * study["t_end"] / DT

    def entry(*keys: str) -> tuple[Any, float]:
        return partial(ecoepi.simulate, model, **plain, **{k: study[k] for k in keys}), steps

    entries = {PLAIN: entry(), "with events": entry("events"), "with draws": entry("uncertain")}
    entries["with both"] = entry("events", "uncertain")
    entries["and an observed definition"] = entry("events", "uncertain", "observe")
    race(entries, PLAIN, rounds=5)
