"""What the Snakefile needs to know: the studies, and each rule's settings and outputs.

Snakemake reads this on every call, so it imports nothing slow.
"""

import contextlib
import hashlib
import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ecoepi.errors import InputError
from ecoepi.files.atomic import PARTIAL, remove, write_text
from ecoepi.files.locks import exclusive_lock
from ecoepi.runs.runs import KERNEL_VERSION
from ecoepi.store.ensemble import FORMAT_VERSION, ensemble_bytes
from ecoepi.store.fill import disk_problem
from ecoepi.study.study_file import Project, load_project
from ecoepi.workflow import DEFAULT_STUDY_FILE, STUDY_FILE_VARIABLE
from ecoepi.workflow.resources import Resources

# What each rule uses beyond the settings that decide the ensemble. An edit elsewhere leaves it be.
EXTRAS = {
    "simulate": (),
    "summarize": (),
    "locate_boundaries": ("refine",),
    "check_step": ("step_check",),
    "judge_theorems": ("theorems",),
    "analyse": ("analyses",),
    "draw_figures": ("theorems", "labels", "title", "analyses"),
}
STUDY_FILES = (
    *("ensemble.zarr", "run.json", "summary.zarr", "summary.csv", "boundaries.csv"),
    *("theorems.csv", "theorem_overview.csv", "step_check.csv", "figures"),
)
REPORT_EXTRAS = ("theorems", "labels", "title", "source", "analyses", "refine", "step_check")


def lock_results(results: Path, stack: contextlib.ExitStack) -> None:
    try:
        stack.enter_context(exclusive_lock(results / ".workflow" / "lock"))
    except TimeoutError:
        raise InputError(
            f"{results}: another ecoepi run is using this folder. Wait for it to end; the lock "
            "goes with it, so nothing needs to be unlocked."
        ) from None


def stamp_path(results: Path, rule: str, study: str) -> Path:
    """Written last by a rule: which settings it ran with, and its warnings."""
    return results / study / ".done" / f"{rule}.json"


def read_stamp(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError):
        return {}


def study_messages(results: Path, study: str, kind: str) -> list[str]:
    """`kind` is warnings or notes."""
    stamps = (read_stamp(stamp_path(results, rule, study)) for rule in EXTRAS)
    return [text for stamp in stamps for text in stamp.get(kind, [])]


class Plan:
    def __init__(self, workflow: Any) -> None:
        self.workflow = workflow
        self.held = contextlib.ExitStack()
        try:
            self.project = self._load()
            self.results = self.project.results
            self.report = (self.results / "report.html").as_posix()
            self.studies = list(self.project.studies)
            resources = Resources(workflow, self.project)
            self.threads, self.resources = resources.threads, resources.on_slurm
            if workflow.is_main_process:
                self._check_disk()
            self.files = self._settings_files()
            if not workflow.output_settings.dryrun:
                self._prepare()
        except (InputError, OSError) as error:
            print(error, file=sys.stderr, flush=True)
            os._exit(2)  # Snakemake would bury the message in a traceback

    def _load(self) -> Project:
        given = list(self.workflow.overwrite_configfiles)
        if len(given) > 1:
            raise InputError("--configfile: give one study file; they are not merged.")
        path = given[0] if given else Path(os.environ.get(STUDY_FILE_VARIABLE, DEFAULT_STUDY_FILE))
        self.study_file = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
        return load_project(self.study_file, dict(self.workflow.config_settings.config))

    def _settings_files(self) -> dict[tuple[str, str], tuple[Path, str]]:
        """Named by their content, so that a change of name tells Snakemake to rerun the rule."""
        studies = self.project.studies
        contents: dict[tuple[str, str], Any] = {
            (rule, name): {name: study.as_data(extras)}
            for rule, extras in EXTRAS.items()
            for name, study in studies.items()
        }
        contents["write_report", ""] = {n: s.as_data(REPORT_EXTRAS) for n, s in studies.items()}
        files = {}
        for (rule, name), data in contents.items():
            source = {"study_file": self.study_file.name} if not name else {}
            versions = {"kernel_version": KERNEL_VERSION, "format_version": FORMAT_VERSION}
            text = json.dumps({"studies": data, **versions, **source})
            digest = hashlib.sha256(text.encode()).hexdigest()[:24]
            files[rule, name] = self.results / ".workflow" / f"{digest}.json", text
        return files

    def _prepare(self) -> None:
        if self.workflow.is_main_process:
            lock_results(self.results, self.held)
            self._tidy()
        for path, text in self.files.values():
            if not path.exists():
                write_text(path, text)

    def _check_disk(self) -> None:
        """The store alone. The rule, which knows what is cached, checks the rest."""
        for name, study in self.project.studies.items():
            made = stamp_path(self.results, "simulate", name).exists()
            if not made and (problem := disk_problem(ensemble_bytes(study), self.results)):
                raise InputError(f"{self.study_file}: studies.{name}: {problem}")

    def _tidy(self) -> None:
        current = {path for path, _ in self.files.values()}
        for pattern in (".workflow/*.json", f".*{PARTIAL}", f"*/.*{PARTIAL}"):
            for path in set(self.results.glob(pattern)) - current:
                remove(path)
        # Snakemake's own record of a rule's settings is lost when results move without
        # .snakemake/. The stamps travel with them.
        for (rule, name), (path, _) in self.files.items():
            stamp = stamp_path(self.results, rule, name)
            if read_stamp(stamp).get("settings") != path.name:
                remove(stamp)
            if rule == "analyse" and not self.project.studies[name].analyses:
                remove(self.results / name / "analyses")  # no rule would bring it up to date

    def of_study(self, name: str) -> str:
        return f"{self.results.as_posix()}/{{study}}/{name}"

    def stamp(self, rule: str) -> str:
        return stamp_path(self.results, rule, "{study}" if rule in EXTRAS else "").as_posix()

    def log(self, rule: str) -> str:
        folder = "{study}/logs" if rule in EXTRAS else ".workflow"
        return f"{self.results.as_posix()}/{folder}/{rule}.log"

    def study_outputs(self) -> list[str]:
        """All of them, so that one that has been deleted is made again."""
        outputs = []
        for name, study in self.project.studies.items():
            rules = [rule for rule in EXTRAS if rule != "analyse" or study.analyses]
            outputs += [stamp_path(self.results, rule, name) for rule in rules]
            outputs += [self.results / name / file for file in STUDY_FILES]
        return [path.as_posix() for path in outputs]

    def outputs(self) -> list[str]:
        return [*self.study_outputs(), self.report, self.stamp("write_report")]

    def analyses(self, wildcards: Any) -> list[str]:
        wanted = self.project.studies[wildcards.study].analyses
        return [self.of_study("analyses"), self.stamp("analyse")] if wanted else []

    def settings(self, rule: str) -> Callable[[Any], str]:
        return lambda wildcards: self.files[rule, wildcards.get("study", "")][0].as_posix()

    def export_cluster(self) -> None:
        """Through the environment, as a change of cluster must not rerun a rule."""
        on_slurm = self.workflow.remote_exec and "SLURM_JOB_ID" in os.environ
        cluster = self.project.cluster.model_dump(exclude_none=True)
        os.environ["ECOEPI_CLUSTER"] = json.dumps({"settings": cluster, "slurm": on_slurm})

    def conclude(self) -> None:
        for kind, label in (("notes", ""), ("warnings", "Warning: ")):
            for name in self.studies:
                for text in study_messages(self.results, name, kind):
                    print(f"{label}{name}: {text}", file=sys.stderr)
        print(f"The results are in {self.results}.", file=sys.stderr)
