"""`ecoepi.open_results`: the results that the workflow left in a study's folder."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from ecoepi.api.results import Results
from ecoepi.errors import InputError, ResultWarning
from ecoepi.files.chunks import damaged_chunks
from ecoepi.files.stores import open_store
from ecoepi.model.load import restore_model
from ecoepi.report.outputs import InFolder
from ecoepi.store.ensemble import study_of, with_points_of
from ecoepi.study.designs import Table
from ecoepi.study.study import Study
from ecoepi.workflow.ledger import Ledger
from ecoepi.workflow.outputs import OUTPUTS
from ecoepi.workflow.stamps import drawn_from, read_stamp, stamps_of, study_messages

MAKERS = {output: rule for rule, outputs in OUTPUTS.items() for output in outputs}


def open_results(folder: str | os.PathLike[str]) -> Results:
    """Open the results of one study, such as `results/first_map`. Nothing is written.

    The stores are read as they are needed. Raises InputError if the folder is not a study's, or
    if a part that is asked for is missing, damaged or out of date.
    """
    path = Path(folder).expanduser().resolve()
    if not (path / "summary.zarr").is_dir():
        raise InputError(f"{folder} {_what_it_is(path)}")
    stamps = stamps_of(path)
    settings = {rule: stamp["settings"] for rule, stamp in stamps.items()}
    outputs = CheckedFolder(path, settings or None)
    summary = outputs.store("summary.zarr")
    study = study_of(summary.attrs)
    if isinstance(study.design, Table):
        study = with_points_of(summary, study)
    return Results(_described(study, path, stamps), outputs, study_messages(path, "warnings"))


def _what_it_is(path: Path) -> str:
    if not path.is_dir():
        return "is not a folder. Give that of a study's results, such as results/first_map."
    if inside := sorted(own.parent.name for own in path.glob("*/summary.zarr")):
        return f"holds the results of studies. Give the folder of one: {', '.join(inside)}."
    if (path / "audit.csv").exists():
        return "holds only an audit. Read its audit.csv, or open its audit.html."
    return "has no summary.zarr. Give a study's folder among the results, after its run has ended."


def _described(study: Study, folder: Path, stamps: Mapping[str, Mapping[str, Any]]) -> Study:
    """Add what the stores leave out because it decides no number: theorems, labels and analyses.

    A stamp has them. In formats 1 and 2 it only names the file of settings that has them.
    """
    model: dict[str, Any] = {}
    settings: dict[str, Any] = {}
    for stamp in filter(None, map(stamps.get, ("draw_figures", "judge_theorems"))):
        earlier = read_stamp(folder.parent / ".workflow" / stamp["settings"])
        named = map(drawn_from, earlier.get("studies", {}).values())
        if data := stamp.get("study") or next(named, None):
            model, settings = model | data["model"], settings | data["settings"]
    if model:
        return replace(study, model=restore_model(study.model.name, model), **settings)
    if "judge_theorems" in stamps or (not stamps and (folder / "theorems.csv").exists()):
        warnings.warn(
            f"{folder} has lost the hidden files that hold the model's theorems and labels. The "
            "numbers and verdicts are whole, but the figures lack the theorems' conditions, and "
            "there are none of single points. Run the study again to restore them.",
            ResultWarning,
            stacklevel=3,
        )
    return study


@dataclass(frozen=True)
class CheckedFolder(InFolder):
    """It refuses a file that does not belong with those that were there when it was opened."""

    # By rule, the settings that it had run with then. None if the folder has lost its stamps.
    settings: Mapping[str, str] | None

    def _check(self, name: str) -> None:
        rule = MAKERS[name.partition("/")[0]]
        now = stamps_of(self.folder).get(rule, {}).get("settings")
        if self.settings is not None and now != self.settings.get(rule):
            raise InputError(f"{self.folder} has changed since it was opened. Open it again.")
        if name not in self or (self.settings is not None and not now):
            raise InputError(
                f"{self.folder / name} is missing or out of date. Run the study again, to its end."
            )

    def store(self, name: str) -> xr.Dataset:
        self._check(name)
        try:
            dataset = open_store(path := self.folder / name)
            ledger = Ledger.read(self.folder, MAKERS[name.partition("/")[0]])
            lost = next(chain(damaged_chunks(path), ledger.changed_chunks(name)), None)
        except (OSError, ValueError, KeyError):
            lost = "its description"
        if lost:
            raise InputError(
                f"{self.folder / name} is damaged: {lost} is missing or has changed. Copy it "
                "again, or run the study again, which rebuilds it from the cache."
            )
        return dataset

    def parts(self, name: str, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        self._check(name)
        return super().parts(name, columns)

    def data(self, name: str) -> Any:
        self._check(name)
        return super().data(name)
