"""Write a store of arrays over a study's points, one slab of them at a time, and open one."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ecoepi.errors import InputError

# This attribute holds the real name of an array that had to be stored under another name.
TRUE_NAME = "true_name"
BLOSC_HEADER = 16  # bytes, of which the last four give the length of the whole chunk


@dataclass
class Store:
    """A dataset that is filled in memory, a slab at a time. `axes` are the points' dimensions."""

    axes: Sequence[str]
    dataset: xr.Dataset  # it starts with only its coordinates and attributes

    def write(self, region: Sequence[slice], arrays: Mapping[str, tuple[Any, np.ndarray]]) -> None:
        """For each name, `arrays` has the dimensions after the axes, and the values by point."""
        box = [side.stop - side.start for side in region]
        slab = {
            name: xr.Variable((*self.axes, *dims), values.reshape((*box, *values.shape[1:])))
            for name, (dims, values) in arrays.items()
        }
        self.put(dict(zip(self.axes, region, strict=True)), slab)

    def whole_shape(self, part: xr.Variable) -> tuple[int, ...]:
        return (*(self.dataset.sizes[axis] for axis in self.axes), *part.shape[len(self.axes) :])

    def put(self, region: Mapping[str, slice], slab: Mapping[str, xr.Variable]) -> None:
        if not self.dataset.data_vars:
            self.dataset = self.dataset.assign(
                {k: (v.dims, np.empty(self.whole_shape(v), v.dtype)) for k, v in slab.items()}
            )
        for name, part in slab.items():
            self.dataset.variables[name].data[(*region.values(), ...)] = part.data


@dataclass
class ZarrStore(Store):
    """A store on disk, in zarr's format 2, where strings and consolidated metadata are standard.

    Writing the first slab creates the arrays, with that slab's shape as their chunk. After that,
    copies of the store in other processes may write the other slabs, as no two share a chunk.
    """

    path: Path
    arrays: dict[str, Any] = field(default_factory=dict)  # zarr's, by their true names

    def put(self, region: Mapping[str, slice], slab: Mapping[str, xr.Variable]) -> None:
        if not self.arrays:
            self.create(slab)
        for name, part in slab.items():
            if part.size:
                self.arrays[name][(*region.values(), ...)] = part.data

    def create(self, slab: Mapping[str, xr.Variable]) -> None:
        import dask.array
        import zarr

        stored = _distinct_in_any_case([*map(str, self.dataset.coords), *slab])
        # Random numbers hardly shrink. And with any codec, even a checksum, xarray cannot copy a
        # store of this format to the newer one that it writes by default.
        encoding = {
            stored[str(name)]: {"compressors": None, "chunks": tuple(max(1, n) for n in part.shape)}
            for name, part in [*self.dataset.variables.items(), *slab.items()]
        }
        blank = {
            name: (part.dims, dask.array.empty(self.whole_shape(part), dtype=part.dtype, chunks=-1))
            for name, part in slab.items()
        }
        renamed = {name: other for name, other in stored.items() if other != name}
        whole = self.dataset.assign(blank).rename(renamed)
        for name, other in renamed.items():
            whole.variables[other].attrs[TRUE_NAME] = name
        with zarr.config.set({"array.write_empty_chunks": True}):
            whole.to_zarr(self.path, encoding=encoding, compute=False, zarr_format=2)
            group = zarr.open_consolidated(self.path, mode="r+")
            self.arrays = {name: group[stored[name]] for name in slab}
        self.dataset = xr.Dataset()  # so that a copy is small enough to go with every task


def _distinct_in_any_case(names: Sequence[str]) -> dict[str, str]:
    """An array is a folder, so on a file system that ignores case, R cannot lie beside r. A store
    may be copied to such a system, so R is always stored as R_. `with_true_names` undoes that."""
    stored: dict[str, str] = {}
    for name in names:
        taken, stored[name] = set(map(str.casefold, stored.values())), name
        while stored[name].casefold() in taken:
            stored[name] += "_"
    return stored


def with_true_names(dataset: xr.Dataset) -> xr.Dataset:
    variables = dataset.variables.items()
    names = {name: array.attrs[TRUE_NAME] for name, array in variables if TRUE_NAME in array.attrs}
    return dataset.rename(names) if names else dataset


def open_store(path: Path) -> xr.Dataset:
    """Open a zarr store lazily, but without Dask's arrays, which take a second to import."""
    engine = xr.backends.ZarrBackendEntrypoint
    return with_true_names(
        xr.open_dataset(path.absolute(), engine=engine, chunks=None, cache=False)
    )


def damaged_chunks(store: Path, names: Collection[str] | None = None) -> Iterator[str]:
    """Yield the path of each chunk that is missing or cut short. Zarr reads a lost one as NaN or 0.

    The store must be one that ecoepi wrote, since other writers may omit chunks on purpose.
    """
    import zarr

    for name, array in zarr.open_group(store, mode="r").arrays():
        if array.size and (names is None or name in names):
            for place in np.ndindex(array.cdata_shape):
                chunk = f"{name}/{array.metadata.encode_chunk_key(place)}"
                if not _is_whole(store / chunk, array):
                    yield chunk


def _is_whole(chunk: Path, array: Any) -> bool:
    if not chunk.is_file():
        return False
    least = math.prod(array.chunks) * array.dtype.itemsize
    if array.compressors:  # as in format 1, with Blosc
        with chunk.open("rb") as file:
            least = max(BLOSC_HEADER, int.from_bytes(file.read(BLOSC_HEADER)[-4:], "little"))
    return chunk.stat().st_size >= least


def refuse_damaged(dataset: xr.Dataset) -> None:
    """Raise InputError if the dataset comes from a store of the workflow's that has lost a chunk.

    A copy that xarray made is not checked, since it rightly omits the chunks that are all NaN.
    """
    store = Path(str(dataset.encoding.get("source", "")))
    beside_manifests = store.name == "ensemble.zarr" and (store.parent / ".done").is_dir()
    if not beside_manifests and not (store / ".snakemake_timestamp").exists():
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
        others = [name for name in variable.dims if name not in self.axes]
        others.sort(key=lambda name: (name != "path", name == "species"))
        order = [*(name for name in self.axes if name in variable.dims), *others]
        values = variable.compute().transpose(*order).values
        return values.reshape(-1, *values.shape[len(self.axes) :])

    def __contains__(self, name: object) -> bool:
        return name in self.dataset.data_vars

    def __iter__(self) -> Iterator[str]:
        return map(str, self.dataset.data_vars)

    def __len__(self) -> int:
        return len(self.dataset.data_vars)
