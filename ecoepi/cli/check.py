"""ecoepi check"""

import sys
from pathlib import Path
from textwrap import indent

from dask.system import cpu_count

from ecoepi.errors import InputError, counted, duration
from ecoepi.execution.cache import cache_folder
from ecoepi.execution.executor import CacheReader, disk_needed, disk_problem
from ecoepi.expressions.tree import symbol
from ecoepi.io.yaml_files import read_document
from ecoepi.model.model import Model
from ecoepi.model.printing import as_read, as_simulated, is_converted, unsolved, warning
from ecoepi.model.reader.load import builtin_names, find_model, model_warnings, read_model
from ecoepi.persistence.effort import CONFIRMATION, GROWTH
from ecoepi.persistence.graph_run import GraphRun
from ecoepi.pipeline.costs import START_SECONDS, of_estimating_risk
from ecoepi.pipeline.forecast import python_slowness, speed_of, study_seconds
from ecoepi.pipeline.snapshot import Snapshot, Target
from ecoepi.pipeline.stored_paths import stored_paths
from ecoepi.stores.ensemble import CachedEnsemble, ensemble_bytes, ensemble_requests, trial_requests
from ecoepi.stores.unloading import count_as_cached
from ecoepi.study.study_file import load_project
from ecoepi.theorems.audit.box import Box

MODEL_KEYS = {"equations", "reactions", "species", "parameters"}


def check(file: Path) -> None:
    path = find_model(str(file), Path()) if str(file) in builtin_names() else file
    keys = read_document(path).data.keys()
    if "studies" not in keys and keys & MODEL_KEYS:
        _describe_model(read_model(path))
        return
    snapshot, cores = Snapshot.take(load_project(path), path), cpu_count()
    start, due = START_SECONDS * python_slowness() / len(snapshot.data), snapshot.due()
    waits = [_describe_study(snapshot, due, path, name, cores, start) for name in snapshot.data]
    if len(waits) > 1:
        print(f"The whole run on {counted(cores, 'core')}: {duration(sum(waits))}")


def _describe_study(
    snapshot: Snapshot, due: set[Target], path: Path, name: str, cores: int, start: float
) -> float:
    """Print the size of a study's work, and return the seconds that it should take.

    Those include `start`, which is the study's share of the time that a run takes to start.
    """
    results, study = snapshot.results, snapshot.study(name)
    first = [*trial_requests(study), ensemble_requests(study)["ensemble"]][0]
    is_begun = (cache_folder(results) / first.run.digest).exists()
    if problem := disk_problem(0 if is_begun else 2 * ensemble_bytes(study), results):
        raise InputError(f"{path}: studies.{name}: {problem}")
    cached = CachedEnsemble.of(study, reader := CacheReader(cache_folder(results)))
    stored = list(stored_paths(snapshot.targets(name)[0], reader))
    for index in cached.stored_indexes:
        count_as_cached(stored, index)
    paths, speed = len(study.grid) * study.paths, speed_of(study)
    stages = [target for target in snapshot.targets(name) if target in due]
    wait = start + study_seconds(study, stages, cached, reader, speed, cores)
    print(
        f"{name}: {len(study.grid):,} points of {study.model.name}, "
        f"{study.paths:,} paths each, {study.steps:,} steps{' or more' * study.chooses_dt}\n"
        f"  cached: {paths - cached.missing_paths():,} of {paths:,} paths\n"
        f"  time to the report on {counted(cores, 'core')}: {duration(wait)}\n"
        f"  disk needed: up to {disk_needed(cached.indexes) / 1e6:,.1f} MB"
    )
    plan = GraphRun.of(study)
    runs = plan.most_faces * len(study.grid) * bool(study.invasion_paths)
    rounds, last = plan.most_for_rounds(runs), plan.community_run().cost * GROWTH**study.settle
    confirming = runs * last * CONFIRMATION * len(study.model.theorems)
    for what, most in (
        (f"{study.settle} further rounds, where answers are open", rounds),
        ("confirming refutations", confirming),
    ):
        if most:
            print(f"  {what}: at most {most:.2g} path-steps, {duration(most / speed / cores)}")
    if study.risk:
        most = of_estimating_risk(study).most_steps
        print(
            f"  risk of {', '.join(study.at_risk)} to ±{study.risk.precision:.0%}: if no point "
            f"reaches that, {most:.2g} path-steps, {duration(most / speed / cores)}"
        )
    if study.audit:
        theorems = len(study.model.theorems)
        print(f"  audit: {study.audit.points:,} points for each theorem, of {theorems}")
        _warn(Box.of(study).warnings())
    _warn(model_warnings(study.model) + study.point_warnings() + study.scheme_warnings())
    return wait


def _warn(warnings: list[str]) -> None:
    for text in warnings:
        print(f"Warning: {text}", file=sys.stderr)


def _describe_model(model: Model) -> None:
    values = model.with_thresholds(model.defaults)
    print(f"{model.name} is a valid model.")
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
        "abiotic": list(model.abiotic),
        "correlations": [f"{key} = {text}" for key, text in model.file.correlations.items()],
        "series": [
            f"{name} ({len(entry.t):,} values, from t = {min(entry.t):g} to {max(entry.t):g})"
            for name, entry in model.file.series.items()
        ],
        "jumps and pulses": [name for name in model.jumps if name in model.file.jumps],
        "regimes": [str(model.dynamics.regimes)] * bool(model.dynamics.chain),
        "delays": [delay.symbol.name for delay in model.named.recalled] if model.named else [],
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
