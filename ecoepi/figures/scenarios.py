"""Draw a figure of a study's grid for one of its scenarios, as if that were a study of its own."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ecoepi.io.outputs import Outputs
from ecoepi.study.study import Study


@dataclass(frozen=True)
class Part:
    """Some outputs, without the rows of other scenarios than the one that is named, if any."""

    outputs: Outputs
    scenario: str = ""

    def store(self, name: str) -> xr.Dataset:
        whole = self.outputs.store(name)
        return whole.sel(scenario=self.scenario, drop=True) if self.scenario else whole

    def rows(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[table["scenario"].astype(str) == self.scenario] if self.scenario else table

    def table(self, name: str) -> pd.DataFrame:
        return self.rows(self.outputs.table(name))


def draw_part(
    draw: Callable[[Study, Part], Figure],
    scenario: str,
    is_set: bool,
    study: Study,
    outputs: Outputs,
) -> Figure:
    """A figure that `is_set` is for the values in `set`, whatever the paths draw."""
    study = replace(study, uncertain=None) if is_set else study
    if scenario:
        model = study.model
        title = f"{model.file.title or model.name}, scenario {scenario}"
        model = replace(model, file=model.file.model_copy(update={"title": title}))
        study = replace(study.in_scenario(scenario), model=model)
    return draw(study, Part(outputs, scenario))
