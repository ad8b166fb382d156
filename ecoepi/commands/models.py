"""ecoepi models"""

from pathlib import Path

import numpy as np

from ecoepi.errors import InputError
from ecoepi.files.yaml_reader import read_text
from ecoepi.model.load import builtin_names, find_model, load_model, read_model


def main(name: str | None, kernel: str | None) -> None:
    if name is None:
        if kernel:
            raise InputError("--kernel needs a model, as in `ecoepi models holling3 --kernel`.")
        for model in map(load_model, builtin_names()):
            print(f"{model.name:18}{model.file.title}")
            print(f"{'':18}scenarios: {', '.join(model.file.scenarios)}")
        return
    model = read_model(path := find_model(name, Path()))
    if not kernel:
        print(read_text(path).rstrip())
        return
    from ecoepi.engine.generate import Writer
    from ecoepi.engine.integrate import Stepper

    n = model.dynamics.states
    for prefix, names in (("x", model.columns[:n]), ("p", model.columns[n:]), ("dW", model.noises)):
        print("# " + ", ".join(f"{prefix}{i} = {name}" for i, name in enumerate(names)))
    known = model.with_thresholds(model.defaults)
    point = np.array([known[name] for name in model.columns], float)
    print(Writer(Stepper(model.dynamics, kernel, 1.0, 0.0, 0).variant(point)).source())
