"""A study's outputs, by the names of their files. They are in a folder, or in memory."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import pandas as pd
import xarray as xr

from ecoepi.io.tables import table_parts
from ecoepi.stores.zarr_files import open_store


class Outputs(Protocol):
    def __contains__(self, name: str) -> bool: ...

    def store(self, name: str) -> xr.Dataset: ...

    def parts(self, name: str, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        """Yield a table in parts, so that a long one need not fit in memory."""

    def data(self, name: str) -> Any:
        """Return the contents of a JSON file."""


def table(outputs: Outputs, name: str) -> pd.DataFrame:
    return pd.concat(outputs.parts(name), ignore_index=True)


@dataclass(frozen=True)
class InFolder:
    folder: Path

    def __contains__(self, name: str) -> bool:
        return (self.folder / name).exists()

    def store(self, name: str) -> xr.Dataset:
        return open_store(self.folder / name)

    def parts(self, name: str, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        return table_parts(self.folder / name, columns)

    def data(self, name: str) -> Any:
        return json.loads((self.folder / name).read_text(encoding="utf-8"))


@dataclass(frozen=True)
class InMemory:
    contents: Mapping[str, Any]

    def __contains__(self, name: str) -> bool:
        return name in self.contents

    def store(self, name: str) -> xr.Dataset:
        return self.contents[name].copy()

    def parts(self, name: str, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        yield self.contents[name][list(columns)] if columns else self.contents[name]

    def data(self, name: str) -> Any:
        return self.contents[name]
