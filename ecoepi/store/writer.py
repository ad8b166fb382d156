"""Write a zarr store that xarray opens, one slab of the grid at a time."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ecoepi.files.atomic import replacing
from ecoepi.files.chunks import TRUE_NAME
from ecoepi.store.ensemble import Arrays, on_grid
from ecoepi.study.grid import Grid, Region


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
