"""ecoepi prune"""

from collections import ChainMap, Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ecoepi.ensemble.distribution import Distribution
from ecoepi.ensemble.steps import trial_request
from ecoepi.errors import InputError
from ecoepi.execution.cache import (
    KEY,
    CacheIndex,
    Pack,
    cache_folder,
    packs_in,
    point_keys,
    write_pack,
)
from ecoepi.execution.requests import Request
from ecoepi.io.files import PARTIAL, remove
from ecoepi.persistence.boundaries import find_boundaries
from ecoepi.persistence.refinement import points_at_once, settled_findings
from ecoepi.stores.ensemble import (
    cached_steps,
    ensemble_arrays,
    ensemble_records,
    ensemble_requests,
    slab_points,
)
from ecoepi.stores.summary import summarize_slab
from ecoepi.study.study import Study
from ecoepi.study.study_file import load_project
from ecoepi.theorems.audit.audit import audit
from ecoepi.theorems.confirmation import Trial
from ecoepi.workflow.locking import lock_results
from ecoepi.workflow.stamps import read_stamp, settings_named_in

RATES = ("invasion_rate", "invasion_rate_allowance")


@dataclass(frozen=True)
class Cut:
    """A pack, and the part of it to keep."""

    pack: Pack
    rows: np.ndarray
    paths: range

    @property
    def freed(self) -> int:
        kept = len(self.rows) * len(self.paths) / (self.pack.points * len(self.pack.paths))
        return round(self.pack.path.stat().st_size * (1 - kept))


def _needs(study: Study, cache: Path) -> Iterator[Request]:
    yield trial_request(study, study.grid)
    steps = cached_steps(study, lambda request: CacheIndex(cache, request).scan(None))
    for request in ensemble_requests(study).values():
        yield from steps.split(request)
    if run := Distribution.of(study):
        yield from steps.split(Request(run, study.grid, 1))
    if study.invasion_paths:
        yield from _asked_for(study, cache)
    if study.audit:
        replay = _Replay(cache)
        with suppress(LookupError, ValueError):
            audit(study, replay)
        yield from replay.asked


@dataclass
class _Replay:
    """Gives records from the cache alone, and notes what was asked for."""

    cache: Path
    asked: list[Request] = field(default_factory=list)

    def __call__(self, requests: Sequence[Request]) -> list[np.ndarray]:
        self.asked.extend(requests)
        held = (CacheIndex(self.cache, request).scan(None) for request in requests)
        return [own.read(np.arange(len(own.request.points))) for own in held]


def _asked_for(study: Study, cache: Path) -> list[Request]:
    """The needs of a study's rounds, bisection and trials.

    They depend on earlier answers, so they are found by replaying those steps for as long as the
    cache has their runs.
    """
    records = _Replay(cache)

    def summary_at(index: np.ndarray) -> dict[str, np.ndarray]:
        points = study.grid[index]
        found = {"findings": settled_findings(study, points, records)}
        found |= ensemble_records(study, points, records)
        slab = {name: values for name, (_, values) in ensemble_arrays(study, found).items()}
        return summarize_slab(study, slab, index)

    rates = []
    for _, index in study.grid.slabs(min(slab_points(study), points_at_once(study))):
        with suppress(LookupError, ValueError):  # missing, or damaged
            summary = summary_at(index)
            rates.append([summary[name] for name in RATES])
            if study.model.theorems:
                Trial(study, summary, index, records)
    if study.refine and sum(len(part[0]) for part in rates) == len(study.grid):
        with suppress(LookupError, ValueError):
            whole = map(np.concatenate, zip(*rates, strict=True))
            find_boundaries(study, dict(zip(RATES, whole, strict=True)), records)
    return records.asked


def _cuts(cache: Path, studies: list[Study]) -> Iterator[Cut]:
    wanted = defaultdict(list)
    for study in studies:
        for request in _needs(study, cache):
            wanted[request.run.digest].append((np.sort(point_keys(request.points)), request.paths))
    for folder in sorted(cache.glob("*/")):
        for pack in packs_in(folder):
            keys = pack.keys()
            stop = np.zeros(len(keys), int)
            for used, count in wanted[folder.name]:
                found = used[np.minimum(np.searchsorted(used, keys), len(used) - 1)] == keys
                stop[found] = np.maximum(stop[found], min(count, pack.paths.stop))
            rows = np.flatnonzero(stop > pack.paths.start)
            paths = range(pack.paths.start, stop.max(initial=0))
            if len(rows) < pack.points or paths != pack.paths:
                yield Cut(pack, rows, paths)


def _apply(cut: Cut) -> None:
    pack = cut.pack
    # A damaged pack must not come back with a fresh checksum.
    if len(cut.rows) and pack.is_whole():
        size = (pack.path.stat().st_size // pack.points - KEY.itemsize) // len(pack.paths)
        records = pack.records(np.dtype((np.void, size)))[cut.rows, : len(cut.paths)]
        write_pack(pack.path.parent, pack.keys()[cut.rows], cut.paths, records)
    pack.path.unlink()


def _stored_studies(results: Path) -> Iterator[tuple[str, Study]]:
    """The studies that have a folder among the results, from the settings of their rules."""
    for name, files in settings_named_in(results).items():
        parts = [
            data["studies"][name]
            for data in map(read_stamp, files)
            if name in data.get("studies", ())
        ]
        if parts:
            merged = {key: dict(ChainMap(*(part[key] for part in parts))) for key in parts[0]}
            yield name, Study.from_data(merged)


def _is_confirmed() -> bool:
    try:
        return input("Remove them? [y/N] ").strip().lower() in ("y", "yes")
    except EOFError:
        raise InputError(
            "\nNo answer came, so nothing was removed. Add -y to remove them unasked."
        ) from None


def prune(file: Path, dry_run: bool, yes: bool) -> None:
    project = load_project(file)
    cache = cache_folder(project.results)
    if not cache.exists():
        print(f"There is no cache in {project.results}.")
        return
    with ExitStack() as stack:
        lock_results(project.results, stack)
        stored = dict(_stored_studies(project.results))
        if others := sorted(stored.keys() - project.studies.keys()):
            print(f"The paths of {', '.join(others)} are kept while those folders are there.")
        cuts = list(_cuts(cache, list((stored | dict(project.studies)).values())))
        unfinished = list(cache.glob(f"*/.*{PARTIAL}"))
        if not cuts and not unfinished:
            print("Nothing to remove: the whole cache is in use.")
            return
        sizes = Counter({"unfinished files": sum(path.stat().st_size for path in unfinished)})
        for cut in cuts:
            sizes[f"{cut.pack.path.parent.name.split('-')[0]} records"] += cut.freed
        print(f"No study uses these parts of {cache}, which will be removed:")
        for kind, size in (+sizes).items():
            print(f"  {size / 1e6:10,.2f} MB of {kind}", flush=True)
        if dry_run or not (yes or _is_confirmed()):
            print("Nothing was removed.")
            return
        for path in unfinished:
            remove(path)
        # Whole packs first, which makes room to rewrite the others on a full disk.
        for cut in sorted(cuts, key=lambda cut: len(cut.rows)):
            _apply(cut)
        for folder in cache.glob("*/"):
            with suppress(OSError):
                folder.rmdir()
        print(f"Freed {sizes.total() / 1e6:,.2f} MB.")
