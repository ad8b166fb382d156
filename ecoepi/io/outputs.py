"""A study's outputs, by the names of their files. They are in a folder, or in memory."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from io import StringIO
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from ecoepi.io.checksums import Fingerprint
from ecoepi.io.files import write_text
from ecoepi.io.tables import table_parts, table_texts, write_table
from ecoepi.io.zarr_files import Store, ZarrStore, open_store


class Outputs(ABC):
    @abstractmethod
    def __contains__(self, name: str) -> bool: ...

    @abstractmethod
    def store(self, name: str) -> xr.Dataset: ...

    @abstractmethod
    def parts(self, name: str, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        """Yield a table in parts, so that a long one need not fit in memory."""

    @abstractmethod
    def text(self, name: str) -> str: ...

    @abstractmethod
    def new_store(self, name: str, axes: Sequence[str], empty: xr.Dataset) -> Store:
        """A store to fill. `empty` has its coordinates and attributes."""

    @abstractmethod
    def write_table(self, name: str, parts: Iterable[pd.DataFrame]) -> None: ...

    @abstractmethod
    def write_text(self, name: str, text: str) -> str:
        """Returns the name that the file will have, which a file of the user's may change."""

    def note_fingerprint(self, name: str, files: Fingerprint) -> None:  # noqa: B027
        """Takes that of an output from its writers, so that it need not be read again."""

    def table(self, name: str) -> pd.DataFrame:
        return pd.concat(self.parts(name), ignore_index=True)

    def data(self, name: str) -> Any:
        return json.loads(self.text(name))

    def write_data(self, name: str, data: Any) -> None:
        self.write_text(name, json.dumps(data, indent=1, ensure_ascii=False) + "\n")


@dataclass(frozen=True)
class InFolder(Outputs):
    folder: Path

    def __contains__(self, name: str) -> bool:
        return (self.folder / name).exists()

    def store(self, name: str) -> xr.Dataset:
        return open_store(self.folder / name)

    def parts(self, name: str, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        return table_parts(self.folder / name, columns)

    def text(self, name: str) -> str:
        return (self.folder / name).read_text(encoding="utf-8")

    def new_store(self, name: str, axes: Sequence[str], empty: xr.Dataset) -> Store:
        return ZarrStore(axes, empty, (self.folder / name).absolute())

    def write_table(self, name: str, parts: Iterable[pd.DataFrame]) -> None:
        write_table(self.folder / name, parts)

    def write_text(self, name: str, text: str) -> str:
        write_text(self.folder / name, text)
        return name


@dataclass(frozen=True)
class SetAside(InFolder):
    """A stage's last outputs, while it makes the next ones. They are as their fingerprints say."""

    known: Mapping[str, Fingerprint]


@dataclass(frozen=True)
class InMemory(Outputs):
    """A table is read through its text, so that it comes back just as its file would."""

    stores: dict[str, Store] = field(default_factory=dict)
    tables: dict[str, list[pd.DataFrame]] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.stores or name in self.tables or name in self.texts

    def store(self, name: str) -> xr.Dataset:
        return self.stores[name].dataset.copy()

    def parts(self, name: str, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        return table_parts(StringIO("".join(table_texts(self.tables[name]))), columns)

    def text(self, name: str) -> str:
        return self.texts[name]

    def new_store(self, name: str, axes: Sequence[str], empty: xr.Dataset) -> Store:
        self.stores[name] = Store(axes, empty)
        return self.stores[name]

    def write_table(self, name: str, parts: Iterable[pd.DataFrame]) -> None:
        self.tables[name] = list(parts)

    def write_text(self, name: str, text: str) -> str:
        self.texts[name] = text
        return name
