"""Write a zarr store one slab of the grid at a time, and open one."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from ecoepi.errors import InputError
from ecoepi.io.files import replacing
from ecoepi.stores.chunks import TRUE_NAME, damaged_chunks
from ecoepi.study.coordinates import Arrays, on_grid
from ecoepi.study.points import Grid, Region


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


class Store:
    """A zarr store that is being written.

    Writing the first slab creates the arrays, with that slab's shape as their chunk. After that,
    copies of the Store in other processes may write the other slabs, as no two share a chunk.
    """

    def __init__(self, group: zarr.Group, grid: Grid) -> None:
        self.group, self.axes, self.shape = group, grid.dims, grid.shape
        self.beside = grid.names if grid.along else []  # coordinates that are no dimension
        self.arrays: dict[str, Any] = {}
        self.stored: dict[str, str] = {}

    def create(
        self, name: str, dims: tuple[str, ...], chunk: np.ndarray, shape: tuple[int, ...]
    ) -> Any:
        """Create an array whose chunks have the shape and type of `chunk`.

        An array is a folder, so on a file system that ignores case, R cannot lie beside r. A store
        may be copied to such a system, so R is always stored as R_. `with_true_names` undoes that.
        """
        stored, taken = name, set(map(str.casefold, self.stored.values()))
        while stored.casefold() in taken:
            stored += "_"
        self.stored[name] = stored
        attributes: dict[str, Any] = {TRUE_NAME: name} if stored != name else {}
        attributes["_ARRAY_DIMENSIONS"] = [self.stored.get(dim, dim) for dim in dims]
        if self.beside and name not in (*self.beside, *self.axes) and self.axes[0] in dims:
            attributes["coordinates"] = " ".join(self.stored[own] for own in self.beside)
        return self.group.create_array(
            stored,
            shape=shape,
            chunks=tuple(max(1, n) for n in chunk.shape),
            dtype=chunk.dtype,
            # xarray would mask any other fill value.
            fill_value=np.nan if chunk.dtype.kind == "f" else None,
            # Random numbers hardly shrink. And with any codec, even a checksum, xarray cannot copy
            # a store of this format to the newer one that it writes by default.
            compressors=None,
            attributes=attributes,
            config={"write_empty_chunks": True},
        )

    def write(self, region: Region, arrays: Arrays) -> None:
        box = tuple(side.stop - side.start for side in region)
        for name, (dims, values) in on_grid(arrays, self.axes, box).items():
            if name not in self.arrays:
                shape = self.shape + values.shape[len(box) :]
                self.arrays[name] = self.create(name, dims, values, shape)
            if values.size:
                self.arrays[name][(*region, ...)] = values


@contextmanager
def new_store(
    path: Path, grid: Grid, coordinates: Arrays, attributes: Mapping[str, Any]
) -> Iterator[Store]:
    """A store that is written under a temporary name, and moved to `path` when it is complete.

    It has zarr's format 2, in which strings and consolidated metadata are both standard.
    """
    with replacing(path.absolute()) as aside:
        store = Store(zarr.create_group(aside, zarr_format=2, attributes=dict(attributes)), grid)
        for name, (dims, values) in coordinates.items():
            store.create(name, dims, values, values.shape)[...] = values
        yield store
        zarr.consolidate_metadata(aside, zarr_format=2)
