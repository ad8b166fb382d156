"""The studies as a run found them. Its jobs read these, so the user may edit files meanwhile."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ecoepi.execution.requests import KERNEL_VERSION, VERDICT_VERSION
from ecoepi.io.files import write_text
from ecoepi.stores.ensemble import FORMAT_VERSION
from ecoepi.study.points import Sample
from ecoepi.study.schema import ClusterEntry
from ecoepi.study.study import Study
from ecoepi.study.study_file import Project

SNAPSHOT_VARIABLE = "ECOEPI_SNAPSHOT"  # how a run names the snapshot to its jobs
NAME_DIGITS = 24  # of the hash that names a file of settings
# What each rule uses beyond the settings that decide the ensemble. An edit elsewhere leaves it be.
EXTRAS = {
    "simulate": (),
    "summarize": (),
    "locate_boundaries": ("refine",),
    "check_step": ("step_check",),
    "judge_theorems": ("theorems",),
    "rank_sensitivities": (),
    "analyse": ("analyses",),
    "audit_theorems": ("theorems", "requires", "scenarios", "labels", "audit"),
    "draw_audit": ("theorems", "requires", "scenarios", "labels", "title", "source", "audit"),
    "draw_figures": ("theorems", "labels", "title", "analyses", "captions"),
}
# A number is raised when a release changes what a rule makes of the same results. The rule then
# runs again, from the cache.
REVISIONS = {"locate_boundaries": 1, "draw_audit": 1, "draw_figures": 1, "write_report": 1}
REPORT_EXTRAS = (*EXTRAS["draw_audit"], "analyses", "refine", "step_check", "captions")


def has_rule(study: Study, rule: str) -> bool:
    optional = {
        "analyse": study.analyses,
        "rank_sensitivities": isinstance(study.design, Sample),
        "audit_theorems": study.audit,
        "draw_audit": study.audit,
    }
    return bool(optional.get(rule, True))


def _named_by_content(results: Path, text: str, suffix: str = ".json") -> Path:
    return (
        results / ".workflow" / (hashlib.sha256(text.encode()).hexdigest()[:NAME_DIGITS] + suffix)
    )


@dataclass(frozen=True)
class Snapshot:
    project: Project
    # The file of settings for each rule and study. A new name tells Snakemake to rerun the rule.
    settings: dict[tuple[str, str], Path]
    path: Path
    texts: dict[Path, str]  # the contents of the files that are yet to be written

    @classmethod
    def take(cls, project: Project, study_file: Path) -> "Snapshot":
        results, studies = project.results, project.studies
        whole = {name: study.as_data(REPORT_EXTRAS) for name, study in studies.items()}
        contents: dict[tuple[str, str], Any] = {
            (rule, name): {name: study.as_data(extras)}
            for rule, extras in EXTRAS.items()
            for name, study in studies.items()
        }
        contents["write_report", ""] = whole
        settings: dict[tuple[str, str], Path] = {}
        texts = {}
        for (rule, name), data in contents.items():
            source = {"study_file": study_file.name} if not name else {}
            versions = {"kernel_version": KERNEL_VERSION, "format_version": FORMAT_VERSION}
            versions["verdict_version"] = VERDICT_VERSION
            versions |= {"revision": REVISIONS[rule]} if rule in REVISIONS else {}
            # Outputs belong together if their rules agree in the settings of `simulate`.
            source |= (
                {"ensemble": settings["simulate", name].name}
                if ("simulate", name) in settings
                else {}
            )
            text = json.dumps({"studies": data, **versions, **source})
            settings[rule, name] = _named_by_content(results, text)
            texts[settings[rule, name]] = text
        text = json.dumps(
            {
                "results": str(results),
                "studies": whole,
                "cluster": project.cluster.model_dump(exclude_none=True),
                "settings": [(*key, str(path)) for key, path in settings.items()],
            }
        )
        path = _named_by_content(results, text)
        return cls(project, settings, path, texts | {path: text})

    @classmethod
    def read(cls, path: Path) -> "Snapshot":
        data = json.loads(path.read_text(encoding="utf-8"))
        studies = {name: Study.from_data(own) for name, own in data["studies"].items()}
        project = Project(Path(data["results"]), studies, ClusterEntry(**data["cluster"]))
        settings = {(rule, name): Path(file) for rule, name, file in data["settings"]}
        return cls(project, settings, path, {})

    def save(self) -> None:
        for path, text in self.texts.items():
            if not path.exists() or path.read_bytes() != text.encode():
                write_text(path, text)
