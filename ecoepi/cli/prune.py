"""ecoepi prune"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NoReturn

import numpy as np

from ecoepi.ensemble.runs import Ensemble, Trajectories
from ecoepi.errors import InputError
from ecoepi.execution.cache import KEY, Pack, cache_folder, look_up, packs_in, write_pack
from ecoepi.execution.cache_index import CATALOGUE
from ecoepi.execution.executor import CacheReader
from ecoepi.execution.work import Work
from ecoepi.io.files import PARTIAL, remove
from ecoepi.io.outputs import InFolder, InMemory
from ecoepi.io.zarr_files import open_store
from ecoepi.pipeline.manifest import stored_keys
from ecoepi.pipeline.snapshot import Snapshot, Target
from ecoepi.study.metadata import with_points_of
from ecoepi.study.points import Table
from ecoepi.study.study import Study
from ecoepi.study.study_file import load_project
from ecoepi.workflow.run_files import lock_results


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


class _AllAskedError(Exception):
    pass


@dataclass
class _Replay(CacheReader):
    """It ends a stage that turns to its outputs, by when that has asked for all its records."""

    def begin_outputs(self) -> NoReturn:
        raise _AllAskedError


def _replay(target: Target, reader: CacheReader) -> bool:
    """Do a stage from the cache, to see what it asks for. Returns False if it could not be done.

    Bisection and audits depend on earlier answers, so there is no other way to know their runs.
    """
    if not (target.cost.steps or target.cost.most_steps):
        return True
    if any(maker.manifest().settings != maker.settings for maker, _ in target.inputs()):
        return False
    study = target.snapshot.study(target.name)
    try:
        with suppress(_AllAskedError):
            target.stage.load()(Work(study, reader, InFolder(target.folder), InMemory()))
    except (LookupError, ValueError, OSError):  # a record or an input is missing or damaged
        return False
    return True


def _cuts(snapshot: Snapshot) -> Iterator[Cut]:
    cache, wanted, is_partly_run = cache_folder(snapshot.results), defaultdict(list), False
    for name in snapshot.data:
        reader = _Replay(cache)
        are_done = [_replay(target, reader) for target in snapshot.targets(name)]
        is_partly_run |= not all(are_done) and any(index.packs for index in reader.asked)
        is_stored = snapshot.targets(name)[0].is_current()
        for index in reader.asked:
            if is_stored and isinstance(index.request.run, Ensemble | Trajectories):
                continue
            wanted[index.request.run.digest].append((index.keys.distinct, index.request.paths))
    for folder in sorted(cache.glob("*/")):
        for pack in packs_in(folder):
            if is_partly_run and pack.paths == range(1):
                continue  # it may be a bisection or a verdict that the replay did not reach
            keys = pack.keys()
            stop = np.zeros(len(keys), int)
            for used, count in wanted[folder.name]:
                found = look_up(keys, used)[1]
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
        write_pack(
            pack.path.parent, pack.keys()[cut.rows], cut.paths, records, pack.mark or "0", sync=True
        )
    pack.path.unlink()


def _stored_studies(results: Path) -> Iterator[tuple[str, Study]]:
    """The studies that have a folder among the results, from their manifests."""
    for folder in (path.parent for path in results.glob("*/.done")):
        if "model_name" in (data := stored_keys(folder))["settings"]:
            study = Study.from_data(data)
            if not isinstance(study.design, Table):
                yield folder.name, study
            elif stores := list(
                filter(Path.exists, (folder / "ensemble.zarr", folder / "summary.zarr"))
            ):
                yield folder.name, with_points_of(open_store(stores[0]), study)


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
        everything = replace(project, studies=stored | dict(project.studies))
        cuts = list(_cuts(Snapshot.take(everything, file)))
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
        for path in [*unfinished, *cache.glob(f"*/{CATALOGUE}")]:
            remove(path)
        # Whole packs first, which makes room to rewrite the others on a full disk.
        for cut in sorted(cuts, key=lambda cut: len(cut.rows)):
            _apply(cut)
        for folder in cache.glob("*/"):
            with suppress(OSError):
                folder.rmdir()
        print(f"Freed {sizes.total() / 1e6:,.2f} MB.")
