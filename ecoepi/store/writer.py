"""Write a zarr store that xarray opens, one slab of the grid at a time."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numcodecs
import numpy as np
import zarr

from ecoepi.files.atomic import replacing
from ecoepi.store.ensemble import Arrays, on_grid
from ecoepi.study.grid import Grid, Region


class Store:
    """The first slab makes the arrays, with itself as their chunk. After that, copies of the
    Store in other processes may write the other slabs, as no two share a chunk."""

    def __init__(self, group: zarr.Group, grid: Grid) -> None:
        self.group, self.axes, self.shape = group, grid.names, grid.shape
        self.arrays: dict[str, Any] = {}

    def create(
        self, name: str, dims: tuple[str, ...], chunk: np.ndarray, shape: tuple[int, ...]
    ) -> Any:
        return self.group.create_array(
            name,
            shape=shape,
            chunks=tuple(max(1, n) for n in chunk.shape),
            dtype=chunk.dtype,
            # A lost chunk of floats reads as NaN. xarray would mask any other fill value.
            fill_value=np.nan if chunk.dtype.kind == "f" else None,
            compressors=numcodecs.Blosc("lz4", 1),
            attributes={"_ARRAY_DIMENSIONS": list(dims)},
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
    path: Path, grid: Grid, coordinates: Mapping[str, np.ndarray], attributes: Mapping[str, Any]
) -> Iterator[Store]:
    """Zarr's format 2, in which strings and consolidated metadata are both standard."""
    with replacing(path.absolute()) as aside:
        store = Store(zarr.create_group(aside, zarr_format=2, attributes=dict(attributes)), grid)
        for name, values in coordinates.items():
            store.create(name, (name,), values, values.shape)[...] = values
        yield store
        zarr.consolidate_metadata(aside, zarr_format=2)
