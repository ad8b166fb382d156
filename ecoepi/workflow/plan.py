"""What the rules need to know: the studies, and each rule's inputs, keys and outputs.

Snakemake reads this on every call, so it imports nothing slow.
"""

import atexit
import contextlib
import json
import os
import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from snakemake.io import ancient

from ecoepi.errors import InputError
from ecoepi.execution.cache import cache_folder
from ecoepi.execution.executor import disk_problem
from ecoepi.execution.slurm.plugin_patches import patch_slurm_plugins
from ecoepi.execution.slurm.rule_jobs import RuleJobs, Told
from ecoepi.io.files import PARTIAL, read_json, remove, replacing, write_text
from ecoepi.pipeline.manifest import Condition, messages_in
from ecoepi.pipeline.snapshot import Snapshot, Target
from ecoepi.pipeline.stages import REPORT, STAGES_BY_RULE, STORE
from ecoepi.study.study_file import load_project
from ecoepi.workflow import (
    AUDIT_VARIABLE,
    CONSOLE_VARIABLE,
    DEFAULT_STUDY_FILE,
    STUDY_FILE_VARIABLE,
    server,
    snakemake_patches,
)
from ecoepi.workflow.handover import COMPILE, SERVER_VARIABLE, send
from ecoepi.workflow.resources import Resources
from ecoepi.workflow.run_files import RUN_FILES_VARIABLE, RunFiles, flag_path, lock_results


class Plan:
    current: ClassVar["Plan | None"] = None  # this process's plan, for the console

    def __init__(self, workflow: Any) -> None:
        self.workflow, Plan.current = workflow, self
        self.held = contextlib.ExitStack()
        self.due: set[Target] = set()
        self.slurm = RuleJobs(self.told)
        atexit.register(self.held.close)
        os.environ.pop(SERVER_VARIABLE, None)
        try:
            if workflow.is_main_process or RUN_FILES_VARIABLE not in os.environ:
                self._begin()
            else:  # each job on a cluster reads the rules again
                self.run = RunFiles(RunFiles.of_this_run().results, is_remote=workflow.remote_exec)
                self.run.announce()
                self.snapshot = Snapshot.read(self.run.snapshot)
                self.resources = Resources(workflow, self.snapshot, self.slurm.ran_out)
        except (InputError, OSError) as error:
            print(error, file=sys.stderr, flush=True)
            self.held.close()
            os._exit(2)  # Snakemake would bury the message in a traceback
        snakemake_patches.leave_outputs_alone(self.results)
        snakemake_patches.delete_only_our_files(self.results)
        snakemake_patches.keep_names_as_text()
        patch_slurm_plugins(workflow, self.slurm, self.run.slurm_jobs)

    @property
    def results(self) -> Path:
        return self.snapshot.results

    def _begin(self) -> None:
        workflow = self.workflow
        snakemake_patches.stop_as_for_ctrl_c()
        snakemake_patches.keep_to_the_quota(workflow)
        snakemake_patches.run_until_the_last_rule()
        snakemake_patches.take_stages_for_their_rules(workflow)
        study_file = self._study_file()
        project = load_project(study_file, dict(workflow.config_settings.config))
        self.snapshot = Snapshot.take(project, study_file)
        self.resources = Resources(workflow, self.snapshot, self.slurm.ran_out)
        shared_cores = workflow.cores if self.resources.overlaps else 0
        self.run = RunFiles(str(self.results.absolute()), shared_cores=shared_cores)
        self._check_disk(study_file)
        is_dry = workflow.output_settings.dryrun
        if has_lock := not is_dry and lock_results(self.results, self.held):
            self._remove_leftovers()
        # Under `ecoepi audit`, the report stays that of the user's own studies.
        self.due = {
            due
            for due in self.snapshot.due(has_lock)
            if due.name or AUDIT_VARIABLE not in os.environ
        }
        if is_dry:
            return
        for target in self.due:
            self._mark_as_due(target)
        remove(self.run.folder)
        self.snapshot.save(self.run.snapshot)
        write_text(self.run.due, json.dumps([target.job for target in self.due]))
        self.run.announce()
        self.held.callback(self._remove_stored_packs)
        self._freeze_configfile(study_file)
        self._start_server()

    def _study_file(self) -> Path:
        given = list(self.workflow.overwrite_configfiles)
        if len(given) > 1:
            raise InputError("--configfile: give one study file; they are not merged.")
        path = given[0] if given else Path(os.environ.get(STUDY_FILE_VARIABLE, DEFAULT_STUDY_FILE))
        return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path

    def _check_disk(self, study_file: Path) -> None:
        """Check that there is room for each store, before the one that it replaces is removed.

        The executor, which knows what is cached, checks the room for the cache.
        """
        for name in self.snapshot.data:
            simulate = self.snapshot.targets(name)[0]
            stored = simulate.manifest().items.get(STORE, {}).values()
            growth = simulate.cost.bytes - sum(size for size, _, _ in stored)
            if problem := disk_problem(growth, self.results):
                raise InputError(f"{study_file}: studies.{name}: {problem}")

    def _remove_leftovers(self) -> None:
        """Remove what killed runs left unfinished."""
        unfinished = f".{'[0-9a-f]' * 32}{PARTIAL}"
        for path in [*self.results.glob(unfinished), *self.results.glob(f"*/{unfinished}")]:
            remove(path)

    def _remove_stored_packs(self) -> None:
        """This waits for the end of the run, as until then another study may be reading them."""
        cache = cache_folder(Path(self.run.results))
        with contextlib.suppress(OSError):
            for listed in self.run.folder.glob("*.stored"):
                for label in read_json(listed):
                    (cache / label).unlink(missing_ok=True)

    def _mark_as_due(self, target: Target) -> None:
        """Snakemake may yet run nothing, as when asked for a list, so whole results stay."""
        remove(flag_path(self.results, *target.job))
        # Snakemake would take a damaged store for a finished one, if asked for that store alone.
        manifest = target.manifest()
        for item in manifest.items if manifest.settings == target.settings else ():
            if item.endswith(".zarr") and manifest.condition(item) == Condition.DAMAGED:
                if item == STORE:  # which has the only copy of its paths
                    remove(manifest.aside / item)
                    manifest.aside.mkdir(exist_ok=True)
                    (target.folder / item).rename(manifest.aside / item)
                remove(target.folder / item)

    def _freeze_configfile(self, study_file: Path) -> None:
        """Point Snakemake at a copy of the study file that was given with --configfile.

        Each job's Snakemake parses that file again, and would fail on a half-finished edit.
        """
        if self.workflow.overwrite_configfiles:
            with replacing(copy := self.run.folder / "config.yaml") as aside:
                aside.write_bytes(study_file.read_bytes())
            self.workflow.config_settings.configfiles = [copy]

    def _start_server(self) -> None:
        """Offer the server to the rules. Given a spare core, it compiles for the due studies."""
        server.offer_to_rules()
        names = [name for name in self.snapshot.data if self.snapshot.targets(name)[0] in self.due]
        if (self.workflow.resource_settings.cores or 1) > 1:
            for part in ("drivers", "kernels")[: len(names)]:
                if connection := send([COMPILE, part, *names]):
                    connection.close()

    def path(self, rule: str, output: str) -> str:
        return (self.results / ("" if rule == REPORT.rule else "{study}") / output).as_posix()

    def flag(self, rule: str) -> str:
        return flag_path(self.results, rule, "" if rule == REPORT.rule else "{study}").as_posix()

    def _files(self, target: Target, *outputs: str) -> list[str]:
        flag = flag_path(self.results, *target.job)
        return [path.as_posix() for path in (*(target.folder / name for name in outputs), flag)]

    def inputs(self, rule: str) -> Callable[[Any], list[Any]]:
        """The inputs of a rule's stages.

        Snakemake is told to ignore their times, since a copy of the project has new times and
        nothing to do. It would then ignore their reruns too, so not where one may come.
        """

        def inputs(wildcards: Any) -> list[Any]:
            targets = self.resources.targets(rule, wildcards)
            files = dict.fromkeys(
                file
                for target in targets
                for maker, output in target.inputs()
                if maker.stage.rule != rule
                for file in self._files(maker, output)
            )
            options = self.workflow.dag_settings
            is_forcing = options.forceall or options.forcerun or options.forcetargets
            is_due = any(target in self.due for target in targets)
            return list(files if is_due or is_forcing else map(ancient, files))

        return inputs

    def params(self, rule: str) -> dict[str, Callable[[Any], str]]:
        """The keys that a rule's stages use, and a digest of those with all that decides the
        ensemble. With them, Snakemake can show what an edit has changed."""

        def value(key: str, wildcards: Any) -> str:
            model, settings = self.snapshot.data[wildcards.study].values()
            return json.dumps((model | settings).get(key), ensure_ascii=False)

        def settings(wildcards: Any) -> str:
            return " ".join(target.settings for target in self.resources.targets(rule, wildcards))

        keys = [key for stage in STAGES_BY_RULE[rule] if stage is not REPORT for key in stage.keys]
        return {key: partial(value, key) for key in keys} | {"settings": settings}

    def description(self, rule: str) -> str:
        return "; ".join(
            stage.name + (f", using {', '.join(stage.keys)}" if stage.keys else "")
            for stage in STAGES_BY_RULE[rule]
        )

    def outputs(self) -> list[str]:
        """Every output of every study, so that one that has been deleted is made again."""
        targets = self.snapshot.all_targets()
        files = (file for target in targets for file in self._files(target, *target.stage.outputs))
        return list(dict.fromkeys(files))

    def wanted_jobs(self) -> dict[tuple[str, str], bool]:
        """The rule and the study of each job that Snakemake has yet to run, and if it is forced."""
        dag = self.workflow.dag
        return {
            (job.rule.name, job.wildcards_dict.get("study", "")): bool(dag.reason(job).forced)
            for job in list(dag.needrun_jobs())
        }

    def told(self, rule: str, study: str) -> Told:
        """What the stages of a job have said, which may be those of later rules too."""
        targets = self.snapshot.targets(study) if rule in STAGES_BY_RULE else []
        stages = [self.run.progress(target).read() for target in targets]
        ours = [
            one for target, one in zip(targets, stages, strict=True) if target.stage.rule == rule
        ]
        begun = (one for one in ours + stages if one.saved_at and not one.is_finished)
        found = next(begun, None)
        return Told(found.waiting, found.error, found.is_final, found.saved_at) if found else Told()

    def shown(self, text: str) -> str:
        """With --directory, the paths in a message are put as the user's shell must have them."""
        results = re.escape(self.results.as_posix())
        there = Path(self.workflow.overwrite_workdir or "", self.results).as_posix()
        return re.sub(rf"(?<= ){results}(?=/|\.$|\. )", lambda _: there, text)

    def announce_jobs(self) -> None:
        write_text(self.run.wanted, json.dumps(list(self.wanted_jobs().items())))

    def conclude_unless_watched(self) -> None:
        """Under `ecoepi run` it is the console that concludes, once its progress bar is gone."""
        if CONSOLE_VARIABLE not in os.environ:
            self.conclude()

    def conclude(self) -> None:
        """Print each study's findings and warnings, and where the report is."""
        results, lines = self.results, []
        folder = Path(self.run.results)  # since Snakemake may have left its --directory by now
        for target in self.snapshot.all_targets():
            kept = self.run.progress(target).read().kept
            lines += [f"{target.name or results}: {text}" for text in kept]
        if AUDIT_VARIABLE not in os.environ:
            for name in self.snapshot.data:
                for kind, label in (("findings", ""), ("notes", ""), ("warnings", "Warning: ")):
                    lines += [f"{label}{name}: {text}" for text in messages_in(folder / name, kind)]
            lines.append(f"The results are in {results}.")
            if flag_path(folder, REPORT.rule, "").exists():
                lines[-1] += f" Open {self.path(REPORT.rule, *REPORT.outputs)}"
        for line in lines:
            print(self.shown(line), file=sys.stderr)
