"""Open the stores among the results."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr


def open_store(path: Path) -> xr.Dataset:
    """Lazily, without Dask's arrays, which take a second to import."""
    engine = xr.backends.ZarrBackendEntrypoint
    return xr.open_dataset(path.absolute(), engine=engine, chunks=None, cache=False)


@dataclass(frozen=True)
class ByPoint(Mapping[str, np.ndarray]):
    """A dataset's variables with the axes made one, as their first index. Each is read when it
    is asked for, and is not kept."""

    dataset: xr.Dataset
    axes: Sequence[str]

    def __getitem__(self, name: str) -> np.ndarray:
        variable = self.dataset.variables[name]
        others = sorted(set(variable.dims) - set(self.axes), key=lambda name: name == "species")
        order = [*(name for name in self.axes if name in variable.dims), *others]
        values = variable.compute().transpose(*order).values
        return values.reshape(-1, *values.shape[len(self.axes) :])

    def __contains__(self, name: object) -> bool:
        return name in self.dataset.data_vars

    def __iter__(self) -> Iterator[str]:
        return map(str, self.dataset.data_vars)

    def __len__(self) -> int:
        return len(self.dataset.data_vars)
