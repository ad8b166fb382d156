"""Find the paths that the studies' stores hold, for a study that is about to be simulated."""

from collections.abc import Iterator

from ecoepi.execution.executor import Executor
from ecoepi.pipeline.manifest import Manifest
from ecoepi.pipeline.snapshot import Target
from ecoepi.stores.unloading import Stored, is_akin, stored_records

STORE = "ensemble.zarr"


def stored_paths(target: Target, executor: Executor, is_copied: bool = False) -> Iterator[Stored]:
    """All in the study's own last store, and what it needs of other studies' stores.

    If the stage `is_copied` from its last outputs, it takes the points that they share from there.
    """
    study = target.snapshot.study(target.name)
    for done in sorted(target.snapshot.results.glob("*/.done")):
        is_own = done.parent == target.folder
        manifest = Manifest(done.parent, target.stage.name)
        for store in (manifest.folder / STORE, manifest.aside / STORE):
            if store.is_dir() and (is_own or is_akin(store, study)):
                files = Manifest.read(manifest.folder, manifest.stage).items.get(STORE, {})
                needed, others = stored_records(store, files, study, executor)
                yield from others * is_own + needed * (not (is_own and is_copied))
