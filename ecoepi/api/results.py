"""The results of one study, as datasets, tables and figures."""

from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from ecoepi.errors import InputError, suggest
from ecoepi.report.outputs import Outputs, table
from ecoepi.study.study import Study
from ecoepi.wording import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ecoepi.report.drawings import Drawing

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
    def boundaries(self) -> pd.DataFrame:
        """Where the invasion rates change sign, as in `boundaries.csv`."""
        return table(self._outputs, "boundaries.csv")

    @cached_property
    def theorems(self) -> pd.DataFrame:
        """The verdict on each theorem at each point, as in `theorems.csv`."""
        return table(self._outputs, "theorems.csv")

    @cached_property
    def audit(self) -> pd.DataFrame | None:
        """The audit's verdict on each theorem, as in `audit.csv`, or None if there was no audit."""
        return self._optional("audit.csv")

    @cached_property
    def sensitivity(self) -> pd.DataFrame | None:
        """A sample's rank correlations, as in `sensitivity.csv`, or None for any other study."""
        return self._optional("sensitivity.csv")

    @cached_property
    def equilibria(self) -> pd.DataFrame | None:
        """The table `analyses/equilibria.csv`, or None if the study does not ask for it."""
        return self._optional("analyses/equilibria.csv")

    @cached_property
    def step_check(self) -> pd.DataFrame | None:
        """What halving the step changes, as in `step_check.csv`, or None if unchecked."""
        return self._optional("step_check.csv")

    def _optional(self, name: str) -> pd.DataFrame | None:
        return table(self._outputs, name) if name in self._outputs else None

    @property
    def figure_names(self) -> list[str]:
        """The names that `figure` takes. They are those of the workflow's files in `figures/`."""
        return list(self._drawings)

    def figure(self, name: str) -> "Figure":
        """Draw a figure anew, at its printed size. Your matplotlib settings are left as they are.

        Raises InputError if the study has no figure of that name.
        """
        from ecoepi.report.drawings import draw

        if name not in self._drawings:
            advice = suggest(str(name), self.figure_names) if self._drawings else ""
            raise InputError(f'This study has no figure "{name}".{advice}')
        return draw(self._drawings[name], self._study, self._outputs)

    @cached_property
    def _drawings(self) -> "dict[str, Drawing]":
        from ecoepi.report.audit_figures import audit_drawings
        from ecoepi.report.figures import study_drawings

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
