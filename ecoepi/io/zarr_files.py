"""Write a store of arrays over a study's points, one slab of them at a time, and open one."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ecoepi.errors import InputError
from ecoepi.io.checksums import Fingerprint, file_print, fingerprint
from ecoepi.io.slabs import SLAB_POINTS, Region, box_around, by_slab

# This attribute holds the real name of an array that had to be stored under another name.
TRUE_NAME = "true_name"
BLOSC_HEADER = 16  # bytes, of which the last four give the length of the whole chunk
# For each name, the dimensions after the axes, and the values by point.
Slab = Mapping[str, tuple[tuple[str, ...], np.ndarray]]


@dataclass
class Store:
    """A dataset that is filled in memory, a slab at a time. `axes` are the points' dimensions."""

    axes: Sequence[str]
    dataset: xr.Dataset  # it starts with only its coordinates and attributes

    def create(self, box: Sequence[int], arrays: Slab) -> Fingerprint:
        """Make arrays like those given, for slabs of the shape `box`. Returns that of any files."""
        self.dataset = self.dataset.assign(
            {
                name: ((*self.axes, *dims), np.empty(self.whole_shape(values), values.dtype))
                for name, (dims, values) in arrays.items()
            }
        )
        return {}

    def whole_shape(self, values: np.ndarray) -> tuple[int, ...]:
        return (*(self.dataset.sizes[axis] for axis in self.axes), *values.shape[1:])

    @property
    def is_created(self) -> bool:
        return bool(self.dataset.data_vars)

    def write(self, region: Region, arrays: Slab) -> Fingerprint:
        """The first slab creates the arrays, if there are none. Returns that of any new files."""
        box = [side.stop - side.start for side in region]
        if not self.is_created:
            self.create(box, arrays)
        shaped = {k: values.reshape((*box, *values.shape[1:])) for k, (_, values) in arrays.items()}
        return self.put(region, shaped)

    def put(self, region: Region, slab: Mapping[str, np.ndarray]) -> Fingerprint:
        for name, values in slab.items():
            self.dataset.variables[name].data[(*region, ...)] = values
        return {}


@dataclass
class ZarrStore(Store):
    """A store on disk, in zarr's format 2, where strings and consolidated metadata are standard.

    A slab is one chunk of each array. So once they are created, copies of the store in other
    processes may write any slabs.
    """

    path: Path
    stored: dict[str, str] = field(default_factory=dict)  # the arrays' names, by their true ones

    @property
    def is_created(self) -> bool:
        return bool(self.stored)

    def put(self, region: Region, slab: Mapping[str, np.ndarray]) -> Fingerprint:
        import zarr

        chunks = []
        with zarr.config.set({"array.write_empty_chunks": True}):
            group = zarr.open_consolidated(self.path, mode="r+", zarr_format=2)
            for name, values in ((k, values) for k, values in slab.items() if values.size):
                array: Any = group[self.stored[name]]
                array[(*region, ...)] = values
                corner = [side.start for side in region] + [0] * (array.ndim - len(region))
                place = tuple(np.floor_divide(corner, array.chunks).astype(int).tolist())
                chunks.append(f"{self.stored[name]}/{array.metadata.encode_chunk_key(place)}")
        return {chunk: file_print(self.path / chunk) for chunk in chunks}

    def create(self, box: Sequence[int], arrays: Slab) -> Fingerprint:
        import dask.array

        self.stored = stored = _distinct_in_any_case([*map(str, self.dataset.coords), *arrays])
        shapes = {str(name): variable.shape for name, variable in self.dataset.variables.items()}
        shapes |= {name: (*box, *values.shape[1:]) for name, (_, values) in arrays.items()}
        # Random numbers hardly shrink. And with any codec, even a checksum, xarray cannot copy a
        # store of this format to the newer one that it writes by default.
        encoding = {
            stored[name]: {"compressors": None, "chunks": tuple(max(1, n) for n in shape)}
            for name, shape in shapes.items()
        }
        blank = {
            name: (
                (*self.axes, *dims),
                dask.array.empty(self.whole_shape(u), dtype=u.dtype, chunks=-1),
            )
            for name, (dims, u) in arrays.items()
        }
        renamed = {name: other for name, other in stored.items() if other != name}
        whole = self.dataset.assign(blank).rename(renamed)
        for name, other in renamed.items():
            whole.variables[other].attrs[TRUE_NAME] = name
        options: Any = {"compute": False, "zarr_format": 2, "write_empty_chunks": True}
        whole.to_zarr(self.path, encoding=encoding, **options)
        self.dataset = xr.Dataset()  # so that a copy is small enough to go with every task
        return fingerprint(self.path)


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
            "study again."
        )


@dataclass(frozen=True)
class ByPoint(Mapping[str, np.ndarray]):
    """A dataset's variables as arrays, with the given `axes` flattened into a first axis of points.

    Each variable is read when it is asked for, and is not kept. With an `index`, only those points
    are read, from one slab of at most `most` points at a time.
    """

    dataset: xr.Dataset
    axes: Sequence[str]
    index: np.ndarray | None = None
    most: int = SLAB_POINTS
    as_stored: bool = False  # or else the other dimensions have "path" first and "species" last

    def __getitem__(self, name: str) -> np.ndarray:
        variable = self.dataset.variables[name]
        if self.index is None:
            return self._flat(variable)
        parts = [
            self._flat(variable.isel(dict(zip(self.axes, region, strict=True))))[within]
            for region, within in self._boxes
        ]
        return np.concatenate(parts) if parts[1:] else parts[0]

    def _flat(self, variable: xr.Variable) -> np.ndarray:
        others = [name for name in variable.dims if name not in self.axes]
        if not self.as_stored:
            others.sort(key=lambda name: (name != "path", name == "species"))
        order = [*(name for name in self.axes if name in variable.dims), *others]
        values = variable.compute().transpose(*order).values
        return values.reshape(
            math.prod(values.shape[: len(self.axes)]), *values.shape[len(self.axes) :]
        )

    @property
    def _shape(self) -> list[int]:
        return [self.dataset.sizes[axis] for axis in self.axes]

    @cached_property
    def _boxes(self) -> list[tuple[Region, np.ndarray | slice]]:
        return [box_around(self._shape, slab.index) for _, slab in self.slabs()]

    def slabs(self) -> Iterator[tuple[np.ndarray, Any]]:
        """Yield the places in `index` of the points in each slab, and those points alone."""
        assert self.index is not None
        for places in by_slab(self._shape, self.most, self.index):
            yield places, replace(self, index=self.index[places])

    def __contains__(self, name: object) -> bool:
        return name in self.dataset.data_vars

    def __iter__(self) -> Iterator[str]:
        return map(str, self.dataset.data_vars)

    def __len__(self) -> int:
        return len(self.dataset.data_vars)
