"""The studies as a run found them, and which of their stages are due.

A run's jobs read its snapshot, so the user may edit the files meanwhile.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ecoepi.execution.requests import KERNEL_VERSION, VERDICT_VERSION
from ecoepi.io.files import write_text
from ecoepi.pipeline.costs import Cost
from ecoepi.pipeline.manifest import Manifest, content_of, digest
from ecoepi.pipeline.stages import REPORT, STAGES, Stage, maker_of, stages_of
from ecoepi.study.metadata import FORMAT_VERSION
from ecoepi.study.schema import ClusterEntry
from ecoepi.study.study import Study, restricted
from ecoepi.study.study_file import Project


@dataclass(frozen=True, eq=False)
class Snapshot:
    results: Path
    study_file: str  # its name
    cluster: ClusterEntry
    data: dict[str, dict[str, Any]]  # each study as plain data
    built: dict[str, Study] = field(default_factory=dict)

    @classmethod
    def take(cls, project: Project, study_file: Path) -> "Snapshot":
        data = {name: study.as_data() for name, study in project.studies.items()}
        return cls(project.results, study_file.name, project.cluster, data, dict(project.studies))

    @classmethod
    def read(cls, path: Path) -> "Snapshot":
        results, study_file, cluster, data = json.loads(path.read_bytes())
        return cls(Path(results), study_file, ClusterEntry(**cluster), data)

    def save(self, path: Path) -> None:
        cluster = self.cluster.model_dump(exclude_none=True)
        write_text(path, json.dumps([str(self.results), self.study_file, cluster, self.data]))

    def study(self, name: str) -> Study:
        if name not in self.built:
            self.built[name] = Study.from_data(self.data[name])
        return self.built[name]

    def targets(self, name: str) -> list["Target"]:
        """The stages of the study with that name, in order. The report goes by the name ""."""
        stages = stages_of(self.study(name)) if name else [REPORT]
        return [Target(self, stage, name) for stage in stages]

    def all_targets(self) -> list["Target"]:
        return [target for name in (*self.data, "") for target in self.targets(name)]

    def due(self, has_lock: bool = False) -> set["Target"]:
        """The stages that are stale, and those whose inputs they make."""
        due: set[Target] = set()
        for target in self.all_targets():
            if any(maker in due for maker, _ in target.inputs()) or not target.is_current(has_lock):
                due.add(target)
        return due


@dataclass(frozen=True)
class Target:
    """One stage of one study."""

    snapshot: Snapshot
    stage: Stage
    name: str

    @property
    def folder(self) -> Path:
        return self.snapshot.results / self.name

    @property
    def job(self) -> tuple[str, str]:
        """The rule and the study of the job that does it."""
        return self.stage.rule, self.name

    @property
    def study_names(self) -> list[str]:
        return [self.name] if self.name else list(self.snapshot.data)

    @property
    def data(self) -> dict[str, Any]:
        """As much of the study as the stage is given."""
        return restricted(self.snapshot.data[self.name], self.stage.keys)

    @cached_property
    def cost(self) -> Cost:
        return self.stage.cost(self.snapshot.study(self.name)) if self.name else Cost()

    def digest_of(self, keys: tuple[str, ...]) -> str:
        data = {name: restricted(self.snapshot.data[name], keys) for name in self.study_names}
        return digest([KERNEL_VERSION, VERDICT_VERSION, FORMAT_VERSION, data])

    @cached_property
    def settings(self) -> str:
        source = "" if self.name else self.snapshot.study_file  # which the report names
        return digest([self.stage.version, self.digest_of(self.stage.keys), source])

    @cached_property
    def basis(self) -> str:
        """As `settings` is, but without the points, and with the versions of the inputs."""
        if not self.name:
            return ""
        study = self.snapshot.study(self.name).without_points()
        versions = [KERNEL_VERSION, VERDICT_VERSION, FORMAT_VERSION, *(s.version for s in STAGES)]
        return digest([versions, restricted(study.as_data(), self.stage.keys)])

    def inputs(self) -> Iterator[tuple["Target", str]]:
        """Yield each input that the studies have, after the target that makes it."""
        for name in self.study_names:
            for output in self.stage.inputs:
                if (maker := maker_of(output)).applies(self.snapshot.study(name)):
                    yield Target(self.snapshot, maker, name), output

    def content_of_inputs(self) -> str:
        return digest([content_of(maker.folder, (output,)) for maker, output in self.inputs()])

    def manifest(self) -> Manifest:
        return Manifest.read(self.folder, self.stage.name)

    def is_current(self, has_lock: bool = False) -> bool:
        """Whether its outputs are whole, and were made from today's keys and inputs."""
        manifest = self.manifest()
        return (
            manifest.settings == self.settings
            and manifest.inputs == self.content_of_inputs()
            and manifest.is_whole(saves=has_lock)
            and all((self.folder / output).exists() for output in self.stage.outputs)
        )
