"""Check all of a study file, and build its studies."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ecoepi.errors import InputError
from ecoepi.files.document import Document, Key
from ecoepi.files.yaml_reader import read_document
from ecoepi.model.build import normalise_keys
from ecoepi.model.model import Model
from ecoepi.model.reading import mapping_at
from ecoepi.study.building import build_study, model_of
from ecoepi.study.keys import Keys
from ecoepi.study.python_values import plain_values
from ecoepi.study.schema import ClusterEntry, StudyEntry, StudyFile, seconds
from ecoepi.study.study import Study

STUDY_NAME = re.compile(r"\w(?:[\w .+=-]{0,98}\w)?")
TAKEN_NAMES = re.compile(r"report\.html|(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


@dataclass(frozen=True)
class Project:
    results: Path
    studies: Mapping[str, Study]
    cluster: ClusterEntry


def load_project(path: Path, overrides: Mapping[str, Any] | None = None) -> Project:
    """`overrides` replace top-level keys."""
    document = read_document(path)
    if "equations" in document.data and "studies" not in document.data:
        raise InputError(
            f"{path}: this is a model file. Name it in a study file, "
            f"as in studies: {{first: {{model: {path.name}}}}}."
        )
    document.data |= overrides or {}
    document.overridden = list(overrides or {})
    for key in document.data:
        if key in StudyEntry.model_fields and key not in StudyFile.model_fields:
            advice = "this is a key of a study. Put it in one, or under defaults in the study file."
            document.reject((key,), advice)
    entries = document.data.get("studies")
    entries = entries if isinstance(entries, dict) else {}
    for name, entry in entries.items():
        entries[name] = {} if entry is None else entry
        _normalise(document, entry, ("studies", name))
    _normalise(document, document.data.get("defaults"), ("defaults",))
    file = document.validate(StudyFile)
    if not entries:
        document.reject(("studies",), "there is no study. Add one: studies: {first: {model: ...}}.")
    _check_names(document, file)
    models: dict[str, Model | None] = {}
    studies = {}
    for name, entry in file.studies.items():
        keys = Keys(document, ("studies", name), entry, file.defaults or StudyEntry(), path.parent)
        if study := build_study(keys, model_of(keys, models), file.seed):
            studies[name] = study
    cluster = file.cluster or ClusterEntry()
    if cluster.lifetime and seconds(cluster.lifetime) >= seconds(cluster.walltime):
        document.report(("cluster", "lifetime"), "must be shorter than walltime.")
    document.raise_problems()
    return Project(Path(file.results).expanduser(), studies, cluster)


def study_from_keys(model: Model, keys: Mapping[str, Any], caller: str = "simulate") -> Study:
    document = Document(caller)
    document.data = plain_values(document, keys)
    _normalise(document, document.data, ())
    own = Keys(document, (), document.validate(StudyEntry), StudyEntry(), Path())
    study = build_study(own, model, StudyFile().seed)
    document.raise_problems()
    assert study
    return study


def _normalise(document: Document, entry: Any, key: Key) -> None:
    for section in (("set",), ("sweep",), ("table",), ("sample", "ranges"), ("audit", "ranges")):
        normalise_keys(document, mapping_at(entry, section), (*key, *section))


def _check_names(document: Document, file: StudyFile) -> None:
    folders = set()
    for name in file.studies:
        if not STUDY_NAME.fullmatch(name) or TAKEN_NAMES.fullmatch(name):
            document.report(
                ("studies", name),
                "a study's name becomes a folder in the results, and this one cannot. Use up to "
                "100 letters, digits, _ and -.",
            )
        elif name.casefold() in folders:
            document.report(("studies", name), "differs from another only in case. Rename it.")
        folders.add(name.casefold())
    if re.search(r"[{}\0\n]", file.results):
        document.report(("results",), "Snakemake cannot use a folder with braces in its name.")
    elif str(Path(file.results)).startswith("-"):
        document.report(("results",), "a command would take this name for an option. Drop the -.")
    elif Path(file.results).is_file():
        document.report(("results",), f"{file.results} is a file. Name a folder.")
