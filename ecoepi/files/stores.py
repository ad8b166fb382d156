"""Open the stores among the results."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from ecoepi.errors import InputError
from ecoepi.files.chunks import TRUE_NAME, damaged_chunks


def open_store(path: Path) -> xr.Dataset:
    """Open a zarr store lazily, but without Dask's arrays, which take a second to import."""
    engine = xr.backends.ZarrBackendEntrypoint
    return with_true_names(
        xr.open_dataset(path.absolute(), engine=engine, chunks=None, cache=False)
    )


def with_true_names(dataset: xr.Dataset) -> xr.Dataset:
    """Restore the names of arrays that were stored under others, as R is beside r where the file
    system ignores case."""
    variables = dataset.variables.items()
    names = {name: own.attrs[TRUE_NAME] for name, own in variables if TRUE_NAME in own.attrs}
    return dataset.rename(names) if names else dataset


def refuse_damaged(dataset: xr.Dataset) -> None:
    """Raise InputError if the dataset comes from a store of the workflow's that has lost a chunk.

    A copy that xarray made is not checked, since it rightly omits the chunks that are all NaN.
    """
    store = Path(str(dataset.encoding.get("source", "")))
    beside_stamps = store.name == "ensemble.zarr" and (store.parent / ".done").is_dir()
    if not beside_stamps and not (store / ".snakemake_timestamp").exists():
        return
    if lost := next(damaged_chunks(store, list(map(str, dataset.variables))), None):
        raise InputError(
            f"{store} is incomplete: {lost} is missing or cut short. Copy it again, or run its "
            "study again, which rebuilds it from the cache."
        )


@dataclass(frozen=True)
class ByPoint(Mapping[str, np.ndarray]):
    """A dataset's variables as arrays, with the given `axes` flattened into a first axis of points.

    Each variable is read when it is asked for, and is not kept.
    """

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
