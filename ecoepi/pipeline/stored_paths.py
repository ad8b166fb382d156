"""Find the paths that the studies' stores hold, for a study that is about to be simulated."""

from collections.abc import Iterator

from ecoepi.execution.executor import Executor
from ecoepi.pipeline.manifest import Manifest
from ecoepi.pipeline.snapshot import Target
from ecoepi.pipeline.stages import STORE
from ecoepi.stores.unloading import Stored, is_akin, split_for, stored_records


def stored_paths(target: Target, executor: Executor, with_own: bool = True) -> Iterator[Stored]:
    """All in the study's own last store, and what it needs of other studies' stores."""
    study = target.snapshot.study(target.name)
    for done in sorted(target.snapshot.results.glob("*/.done")):
        is_own = done.parent == target.folder
        manifest = Manifest(done.parent, target.stage.name)
        for store in (manifest.folder / STORE, manifest.aside / STORE):
            if store.is_dir() and (with_own if is_own else is_akin(store, study)):
                files = Manifest.read(manifest.folder, manifest.stage).items.get(STORE, {})
                needed, others = split_for(study, stored_records(store, files, executor), executor)
                yield from needed + others * is_own
