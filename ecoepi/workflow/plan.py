"""What the Snakefile needs to know: the studies, and each rule's settings and outputs.

Snakemake reads this on every call, so it imports nothing slow.
"""

import atexit
import contextlib
import json
import os
import sys
from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import Any, ClassVar

from ecoepi.errors import InputError
from ecoepi.execution.executor import disk_problem
from ecoepi.execution.slurm.plugin_patches import mend_slurm
from ecoepi.io.files import PARTIAL, remove, replacing
from ecoepi.stores.ensemble import ensemble_bytes
from ecoepi.study.study_file import load_project
from ecoepi.workflow import AUDIT_VARIABLE, DEFAULT_STUDY_FILE, STUDY_FILE_VARIABLE, server
from ecoepi.workflow.handover import COMPILE, SERVER_VARIABLE, send
from ecoepi.workflow.locking import lock_results
from ecoepi.workflow.outputs import OUTPUTS
from ecoepi.workflow.resources import Resources
from ecoepi.workflow.review import review
from ecoepi.workflow.snakemake_patches import (
    delete_only_our_files,
    keep_names_as_text,
    leave_outputs_alone,
)
from ecoepi.workflow.snapshot import NAME_DIGITS, SNAPSHOT_VARIABLE, Snapshot, has_rule
from ecoepi.workflow.stamps import STUDY_RULES, flag_path, settings_named_in
from ecoepi.workflow.status import run_folder


class Plan:
    current: ClassVar["Plan | None"] = None  # this process's plan, for the console

    def __init__(self, workflow: Any) -> None:
        self.workflow, Plan.current = workflow, self
        self.held = contextlib.ExitStack()
        atexit.register(self.held.close)
        try:
            self.snapshot = self._load()
            self.project = self.snapshot.project
            self.results = self.project.results
            self.report = (self.results / "report.html").as_posix()
            self.studies = list(self.project.studies)
            resources = Resources(workflow, self.project)
            self.threads, self.resources = resources.threads, resources.on_slurm
            self.overlaps = resources.overlaps
            if workflow.is_main_process:
                self._check_disk()
            if not workflow.output_settings.dryrun:
                self._prepare()
        except (InputError, OSError) as error:
            print(error, file=sys.stderr, flush=True)
            self.held.close()
            os._exit(2)  # Snakemake would bury the message in a traceback
        self.flags_before = {key: self._flag_time(*key) for key in self.snapshot.settings}
        leave_outputs_alone(self.results)
        delete_only_our_files(self.results)
        keep_names_as_text()
        mend_slurm(workflow, resources.had_time)

    def _load(self) -> Snapshot:
        if not self.workflow.is_main_process and SNAPSHOT_VARIABLE in os.environ:
            return Snapshot.read(Path(os.environ[SNAPSHOT_VARIABLE]))
        given = list(self.workflow.overwrite_configfiles)
        if len(given) > 1:
            raise InputError("--configfile: give one study file; they are not merged.")
        path = given[0] if given else Path(os.environ.get(STUDY_FILE_VARIABLE, DEFAULT_STUDY_FILE))
        self.study_file = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
        project = load_project(self.study_file, dict(self.workflow.config_settings.config))
        return Snapshot.take(project, self.study_file)

    def _prepare(self) -> None:
        if self.workflow.is_main_process:
            if lock_results(self.results, self.held):
                self._remove_leftovers()
            settings = dict(self.snapshot.settings)
            if AUDIT_VARIABLE in os.environ:  # the report stays that of the user's own studies
                del settings["write_report", ""]
            review(self.results, settings)
            self._freeze_configfile()
            os.environ[SNAPSHOT_VARIABLE] = str(self.snapshot.path.absolute())
            remove(run_folder(self.results))
        self.snapshot.save()
        os.environ.pop(SERVER_VARIABLE, None)
        if self.workflow.is_main_process and self.workflow.local_exec:
            self._start_server()
        else:
            server.stop()

    def _start_server(self) -> None:
        """Offer the server to the rules. Given a spare core, it compiles for the due studies."""
        server.offer_to_rules()
        due = [name for name in self.studies if self._flag_time("simulate", name) is None]
        if due and (self.workflow.resource_settings.cores or 1) > 1:
            for part in ("drivers", "kernels")[: len(due)]:
                if connection := send([COMPILE, part, str(self.snapshot.path), *due]):
                    connection.close()

    def _freeze_configfile(self) -> None:
        """Point Snakemake at a copy of the study file that was given with --configfile.

        Each job's Snakemake parses that file again, and would fail on a half-finished edit.
        """
        if self.workflow.overwrite_configfiles:
            copy = self.snapshot.path.with_suffix(".config.json").absolute()
            with replacing(copy) as aside:
                aside.write_bytes(self.study_file.read_bytes())
            self.workflow.config_settings.configfiles = [copy]

    def _check_disk(self) -> None:
        """Check that there is room for each store that has yet to be made.

        The rule `simulate`, which knows what is cached, checks the room for the cache.
        """
        for name, study in self.project.studies.items():
            made = flag_path(self.results, "simulate", name).exists()
            if not made and (problem := disk_problem(ensemble_bytes(study), self.results)):
                raise InputError(f"{self.study_file}: studies.{name}: {problem}")

    def _remove_leftovers(self) -> None:
        """Remove what killed runs left unfinished, and the settings that nothing refers to."""
        digits = "[0-9a-f]"
        unfinished = f".{digits * 32}{PARTIAL}"
        used = {*self.snapshot.texts, *chain(*settings_named_in(self.results).values())}
        for pattern in (f".workflow/{digits * NAME_DIGITS}.*json", unfinished, f"*/{unfinished}"):
            for path in set(self.results.glob(pattern)) - used:
                remove(path)

    def _flag_time(self, rule: str, study: str) -> float | None:
        flag = flag_path(self.results, rule, study)
        return flag.stat().st_mtime if flag.exists() else None

    def of_study(self, name: str) -> str:
        return (self.results / "{study}" / name).as_posix()

    def flag(self, rule: str) -> str:
        return flag_path(self.results, rule, "{study}" if rule in STUDY_RULES else "").as_posix()

    def study_outputs(self) -> list[str]:
        """Every output of every study, so that one that has been deleted is made again."""
        outputs = []
        for name, study in self.project.studies.items():
            for rule in STUDY_RULES:
                if has_rule(study, rule):
                    outputs.append(flag_path(self.results, rule, name))
                    outputs += [self.results / name / file for file in OUTPUTS[rule]]
        return [path.as_posix() for path in outputs]

    def outputs(self) -> list[str]:
        return [*self.study_outputs(), self.report, self.flag("write_report")]

    def optional(self, rule: str) -> Callable[[Any], list[str]]:
        """The outputs of a rule, for the studies that have it."""
        outputs = [*map(self.of_study, OUTPUTS[rule]), self.flag(rule)]
        return lambda wildcards: outputs * has_rule(self.project.studies[wildcards.study], rule)

    def settings(self, rule: str) -> Callable[[Any], str]:
        files = self.snapshot.settings
        return lambda wildcards: files[rule, wildcards.get("study", "")].as_posix()

    def export_cluster(self) -> None:
        """Pass the cluster's settings to the rules through the environment.

        They are kept out of the rules' settings, since a change of cluster must not rerun a rule.
        """
        on_slurm = self.workflow.remote_exec and "SLURM_JOB_ID" in os.environ
        cluster = self.project.cluster.model_dump(exclude_none=True)
        shared = self.workflow.cores if self.overlaps else None  # see Resources.overlaps
        own = {"settings": cluster, "slurm": on_slurm, "shared_cores": shared}
        os.environ["ECOEPI_CLUSTER"] = json.dumps(own)

    def finished_rules(self) -> list[tuple[str, str]]:
        """The rules that this run has finished, each with its study."""
        return [key for key, time in self.flags_before.items() if self._flag_time(*key) != time]
