"""`ecoepi models` and `ecoepi import`, which print a model."""

import io
import sys
from pathlib import Path

import numpy as np

from ecoepi import limits
from ecoepi.errors import InputError
from ecoepi.io.files import read_text
from ecoepi.latex.model_text import imported, listed
from ecoepi.model.reader.load import builtin_names, find_model, load_model, read_model


def models(name: str | None, kernel: str | None) -> None:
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
    from ecoepi.solver.codegen.kernel import Writer
    from ecoepi.solver.integrate import Stepper

    n = model.dynamics.states
    for prefix, names in (("x", model.columns[:n]), ("p", model.columns[n:]), ("dW", model.noises)):
        print("# " + ", ".join(f"{prefix}{i} = {name}" for i, name in enumerate(names)))
    known = model.with_thresholds(model.defaults)
    point = np.array([known[name] for name in model.columns], float)
    print(Writer(Stepper(model.dynamics, kernel, 1.0, 0.0, 0).variant(point)).source())


def import_latex(file: Path, only_list: bool, system: int | None) -> None:
    latex = read_text(file, limits.LATEX_BYTES)
    if only_list:
        print("\n".join(listed(latex, file)))
        return
    text, reading = imported(latex, file, system)
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # and not the system's default for a file
    print(text, end="", flush=True)
    print(reading, file=sys.stderr)  # which stays in sight when the model file is redirected
