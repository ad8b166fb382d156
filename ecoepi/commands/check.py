"""ecoepi check"""

import sys
import time
from pathlib import Path
from textwrap import indent

import numpy as np
from dask.system import cpu_count

from ecoepi.audit.box import Box
from ecoepi.engine.integrate import integrate
from ecoepi.errors import InputError
from ecoepi.files.yaml_reader import read_document
from ecoepi.inquiry.effort import most_steps
from ecoepi.inquiry.rounds import parts_of
from ecoepi.model.expression import symbol
from ecoepi.model.faces import NO_FACE, faces_of
from ecoepi.model.load import builtin_names, find_model, model_warnings, read_model
from ecoepi.model.model import Model
from ecoepi.model.recital import as_read, as_simulated, is_converted
from ecoepi.model.unsolved import unsolved, warning
from ecoepi.runs.runs import stepper_of
from ecoepi.store.cache import Holdings, cache_folder
from ecoepi.store.ensemble import ensemble_bytes, ensemble_needs
from ecoepi.store.fill import disk_needed, disk_problem
from ecoepi.study.study import Study
from ecoepi.study.study_file import load_project

MODEL_KEYS = {"equations", "species", "parameters"}


def main(file: Path) -> None:
    path = find_model(str(file), Path()) if str(file) in builtin_names() else file
    keys = read_document(path).data.keys()
    if "studies" not in keys and keys & MODEL_KEYS:
        _describe_model(read_model(path))
        return
    project = load_project(path)
    for name, study in project.studies.items():
        needs = ensemble_needs(study)
        cached = (cache_folder(project.results) / needs["ensemble"].run.digest).exists()
        if problem := disk_problem(0 if cached else 2 * ensemble_bytes(study), project.results):
            raise InputError(f"{path}: studies.{name}: {problem}")
        held = [Holdings(cache_folder(project.results), need).scan(None) for need in needs.values()]
        first, rounds, confirming = most_steps(study, _experiments(study))
        steps = sum(h.missing_records() * h.need.run.cost for h in held)
        steps += first * held[0].missing_records() // (len(study.grid) * study.paths)
        paths, cores = len(study.grid) * study.paths, cpu_count()
        speed = _speed(study) * cores if steps or first else 1.0
        duration = _duration(steps / speed) if steps else "none"
        print(
            f"{name}: {len(study.grid):,} points of {study.model.name}, "
            f"{study.paths:,} paths each, {study.steps:,} steps\n"
            f"  cached: {paths - held[0].missing_records():,} of {paths:,} paths\n"
            f"  time to simulate the rest on {cores} core{'s' * (cores > 1)}: {duration}\n"
            f"  disk needed: up to {disk_needed(held) / 1e6:,.1f} MB"
        )
        for what, most in (
            (f"{study.settle} further rounds, where answers are open", rounds),
            ("confirming refutations", confirming),
        ):
            if most:
                print(f"  {what}: at most {most:.2g} path-steps, {_duration(most / speed)}")
        if study.audit:
            theorems = len(study.model.theorems)
            print(f"  audit: {study.audit.points:,} points for each theorem, of {theorems}")
            _warn(Box.of(study).warnings())
        _warn(model_warnings(study.model) + study.start_warnings() + study.scheme_warnings())


def _experiments(study: Study) -> int:
    """The faces of all points together."""
    parts = parts_of(study, len(study.grid) * bool(study.invasion_paths))
    faces = (faces_of(study.model.dynamics, study.grid[index], study.t_end) for index in parts)
    return sum(int((own.absent != NO_FACE).sum()) for own in faces)


def _warn(warnings: list[str]) -> None:
    for text in warnings:
        print(f"Warning: {text}", file=sys.stderr)


def _describe_model(model: Model) -> None:
    values = model.with_thresholds(model.defaults)
    print(f"{model.name} is a sound model.")
    print("  The equations as they were read, with their definitions written out:")
    print(indent("\n".join(as_read(model)), "    "))
    if is_converted(model):
        print("  As they are simulated, in Ito's sense:")
        print(indent("\n".join(as_simulated(model)), "    "))

    def with_start(name: str) -> str:
        return f"{name} (starts at {model.defaults[name]:.6g})" if name in model.starts else name

    lists = {
        "species": list(map(with_start, model.species)),
        "variables": list(map(with_start, model.file.variables)),
        "noises": model.noises,
        "jumps and pulses": model.jumps,
        "regimes": [str(model.dynamics.regimes)] * bool(model.dynamics.chain),
        "delays": model.delayed,
        "thresholds": [f"{name} = {float(values[name]):.6g}" for name in model.thresholds],
        "theorems that apply": [t for t in model.theorems if model.applies(t, model.defaults)],
    }
    for title, items in lists.items():
        if items:
            print(f"  {title}: {', '.join(items)}")
    used = [
        *map(symbol, model.thresholds),
        *(u for t in model.theorems.values() for u in t.formulas),
    ]
    _warn(model_warnings(model) + [warning(text, 1, 1) for text in unsolved(model, used, values)])


def _speed(study: Study) -> float:
    """Path-steps a second on one core, from a short run at points spread over the grid."""
    points = study.grid[np.unique(np.linspace(0, len(study.grid) - 1, 16).astype(int))]
    paths, steps = range(min(study.paths, 16)), min(study.steps, 20_000)
    integrate(stepper_of(study), points[:1], range(1), [1])  # compiles
    started = time.perf_counter()
    integrate(stepper_of(study), points, paths, [steps])
    return len(points) * len(paths) * steps / (time.perf_counter() - started)


def _duration(seconds: float) -> str:
    units = (("days", 86400), ("hours", 3600), ("minutes", 60))
    name, size = next((unit for unit in units if seconds >= 2 * unit[1]), ("seconds", 1))
    return f"about {max(2, round(seconds / size)):,} {name}"
