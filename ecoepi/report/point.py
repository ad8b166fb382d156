"""One point of a study, with all that its figures draw on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from ecoepi.model.starts import with_starts
from ecoepi.report.layout import finish
from ecoepi.report.style import point_label
from ecoepi.study.study import Study

NAMED_IN_A_TITLE = 4


@dataclass(frozen=True)
class Point:
    study: Study
    place: Mapping[str, float]  # its value on each axis
    ensemble: xr.Dataset
    summary: xr.Dataset
    distribution: xr.Dataset
    gaussian: Mapping[str, Any]

    @property
    def values(self) -> dict[str, float]:
        axes = self.study.grid.axes
        swept = {name: self.place[axis.name] for axis in axes for name in axis.sets}
        values = with_starts(dict(self.study.values) | swept, self.study.model.starts)
        return {name: float(value) for name, value in values.items()}

    def fate(self, state: str) -> str:
        return str(self.summary["fate"].sel(species=state).values)

    def finish(self, figure: Figure, heading: str, note: str, handles: list[Any]) -> Figure:
        if len(self.place) > NAMED_IN_A_TITLE and (along := self.study.grid.along):
            heading += f" at point {int(self.summary[along])}"
        elif self.place:
            heading += " at " + point_label(list(self.place), list(self.place.values()))
        if failed := int(self.summary["failed_paths"]):
            note = f"{failed:,} paths failed, so what they could move is withheld. {note}".strip()
        return finish(figure, self.study, heading, note, handles)
