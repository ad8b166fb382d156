"""The results of one study, as datasets, tables and figures, and `open_results`, which opens those
that the workflow left in a study's folder.
"""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from ecoepi.errors import InputError, ResultWarning, counted, suggest
from ecoepi.io.outputs import InFolder, Outputs
from ecoepi.io.zarr_files import damaged_chunks, open_store
from ecoepi.model.reader.load import restore_model
from ecoepi.pipeline.manifest import Manifest, manifests_in, messages_in, stored_keys
from ecoepi.pipeline.stages import STAGES, maker_of
from ecoepi.study.metadata import study_of, with_points_of
from ecoepi.study.points import Table
from ecoepi.study.study import Risk, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ecoepi.figures.drawings import Drawing


TABLES = {
    Path(output).stem: output
    for output in (
        *(output for stage in STAGES for output in stage.outputs),
        "analyses/equilibria.csv",
    )
    if output.endswith(".csv") and output != "summary.csv"
}
SHOWN_KEYS = ("analyses", "captions", "target", "time_unit")
SHOWN_FIGURES = 12  # in a notebook, since each takes about a second


class Results:
    """What `analyse` and `open_results` return. It is not meant to be made in any other way."""

    def __init__(self, study: Study, outputs: Outputs, warnings: list[str]) -> None:
        self._study, self._outputs, self._warnings = study, outputs, warnings

    @cached_property
    def ensemble(self) -> xr.Dataset:
        """The results of every path, as in `ensemble.zarr`."""
        return self._outputs.store("ensemble.zarr")

    @cached_property
    def summary(self) -> xr.Dataset:
        """The estimates and fates at every point, as in `summary.zarr`."""
        return self._outputs.store("summary.zarr")

    @cached_property
    def risk(self) -> xr.Dataset | None:
        """The risks and survival curves, as in `risk.zarr`, or None without `risk`."""
        return self._outputs.store("risk.zarr") if self._study.risk else None

    def __getattr__(self, name: str) -> pd.DataFrame | None:
        """Each table, by the name of its file without .csv. It is None if the study has none."""
        if name not in TABLES:
            raise AttributeError(f"The results have no {name!r}.{suggest(name, dir(self))}")
        is_there = TABLES[name] in self._outputs or name in ("boundaries", "theorems")
        table = self._outputs.table(TABLES[name]) if is_there else None
        if table is not None and table.empty and name in ("invasions", "conclusions"):
            table = None
        vars(self)[name] = table
        return table

    def __dir__(self) -> list[str]:
        return ["ensemble", "summary", "risk", *TABLES, "figure", "figure_names"]

    @property
    def figure_names(self) -> list[str]:
        """The names that `figure` takes. They are those of the workflow's files in `figures/`."""
        return list(self._drawings)

    def figure(self, name: str) -> "Figure":
        """Draw a figure anew, at its printed size. Your matplotlib settings are left as they are.

        Raises InputError if the study has no figure of that name.
        """
        from ecoepi.figures.drawings import draw

        if name not in self._drawings:
            advice = suggest(str(name), self.figure_names) if self._drawings else ""
            raise InputError(f'This study has no figure "{name}".{advice}')
        return draw(self._drawings[name], self._study, self._outputs)

    @cached_property
    def _drawings(self) -> "dict[str, Drawing]":
        from ecoepi.figures.audit import audit_drawings
        from ecoepi.figures.catalogue import study_drawings

        drawings = study_drawings(self._study)
        if "audit.json" in self._outputs:
            drawings += audit_drawings(self._study, self._outputs)
        return {drawing.name: drawing for drawing in drawings}

    def __repr__(self) -> str:
        points = counted(len(self._study.grid), "point")
        return f"<ecoepi results for {self._study.model.name} at {points}>"

    def _repr_html_(self) -> str:
        from ecoepi.report.page import render_for_notebook

        shown = {name: self.figure(name) for name in self.figure_names[:SHOWN_FIGURES]}
        others = self.figure_names[SHOWN_FIGURES:]
        return render_for_notebook(self._study, self._outputs, self._warnings, shown, others)


def open_results(folder: str | os.PathLike[str]) -> Results:
    """Open the results of one study, such as `results/first_map`. Nothing is written.

    The stores are read as they are needed. Raises InputError if the folder is not a study's, or
    if a part that is asked for is missing, damaged or out of date.
    """
    path = Path(folder).expanduser().resolve()
    if not (path / "summary.zarr").is_dir():
        raise InputError(f"{folder} {_what_it_is(path)}")
    settings = {stage: manifest.settings for stage, manifest in manifests_in(path).items()}
    outputs = CheckedFolder(path, settings or None)
    summary = outputs.store("summary.zarr")
    study = study_of(summary.attrs)
    if isinstance(study.design, Table):
        study = with_points_of(summary, study)
    return Results(_described(study, path), outputs, messages_in(path, "warnings"))


def _what_it_is(path: Path) -> str:
    if not path.is_dir():
        return "is not a folder. Give that of a study's results, such as results/first_map."
    if inside := sorted(store.parent.name for store in path.glob("*/summary.zarr")):
        return f"holds the results of studies. Give the folder of one: {', '.join(inside)}."
    if (path / "audit.csv").exists():
        return "holds only an audit. Read its audit.csv, or open its audit.html."
    return "has no summary.zarr. Give a study's folder among the results, after its run has ended."


def _described(study: Study, folder: Path) -> Study:
    """Add what the stores leave out because it decides no number: theorems, labels and analyses."""
    model, settings = stored_keys(folder).values()
    study = replace(study, risk=Risk(**settings["risk"])) if "risk" in settings else study
    if "theorems" in model:
        shown = {key: settings[key] for key in SHOWN_KEYS if key in settings}
        whole = restore_model(study.model.name, model, study.model.reaction_noise)
        return replace(study, model=whole, **shown).widened()
    stages = manifests_in(folder)
    if "judge_theorems" in stages or (not stages and (folder / "theorems.csv").exists()):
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

    # By stage, the settings that it had run with then. None if the folder has lost its manifests.
    settings: Mapping[str, str] | None

    def _check(self, name: str) -> None:
        stage = maker_of(name).name
        now = manifests_in(self.folder).get(stage, Manifest(self.folder, stage)).settings
        if self.settings is not None and now != self.settings.get(stage, ""):
            raise InputError(f"{self.folder} has changed since it was opened. Open it again.")
        if name not in self or (self.settings is not None and not now):
            raise InputError(
                f"{self.folder / name} is missing or out of date. Run the study again, to its end."
            )

    def store(self, name: str) -> xr.Dataset:
        self._check(name)
        try:
            dataset = open_store(path := self.folder / name)
            manifest = Manifest.read(self.folder, maker_of(name).name)
            lost = next(chain(damaged_chunks(path), manifest.changed_chunks(name)), None)
        except (OSError, ValueError, KeyError):
            lost = "its description"
        if lost:
            raise InputError(
                f"{self.folder / name} is damaged: {lost} is missing or has changed. Copy it "
                "again, or run the study again."
            )
        return dataset

    def parts(self, name: str, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        self._check(name)
        return super().parts(name, columns)

    def text(self, name: str) -> str:
        self._check(name)
        return super().text(name)
