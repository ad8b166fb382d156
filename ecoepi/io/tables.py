"""Read and write the CSV files among the results."""

import codecs
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from io import StringIO
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from pydantic_core import to_json

from ecoepi.io.files import replacing

if TYPE_CHECKING:
    import pandas as pd

ROWS_AT_ONCE = 2000
USERS_WORDS = ("theorem", "evidence")
# How a text starts that a spreadsheet would run. The pattern includes any apostrophes before it,
# so that the one which is added in writing can be taken off again in reading.
FORMULA = r"'*\s*[-=+@]"


def read_table(path: Path | StringIO) -> "pd.DataFrame":
    import pandas as pd

    return pd.concat(table_parts(path), ignore_index=True)


def table_parts(
    path: Path | StringIO, columns: Sequence[str] | None = None
) -> Iterator["pd.DataFrame"]:
    """Names are read as text, since a species may be called NA, and a theorem 3.1."""
    import pandas as pd

    text = dict.fromkeys(("species", "axis", "theorem", "parameter"), str)
    options = {"keep_default_na": False, "na_values": [""]}
    with pd.read_csv(path, usecols=columns, dtype=text, chunksize=100_000, **options) as parts:
        for part in parts:
            yield _edit_words(part, rf"^'(?={FORMULA})", "")


def _edit_words(table: "pd.DataFrame", pattern: str, new: str) -> "pd.DataFrame":
    """Replace a pattern in the columns that may start with the user's own words."""
    from pandas.api.types import is_numeric_dtype

    def edit(text: str) -> str:
        return re.sub(pattern, new, text)

    names = [name for name in USERS_WORDS if name in table and not is_numeric_dtype(table[name])]
    return table.assign(**{name: table[name].map(edit, na_action="ignore") for name in names})


def _write(path: Path, texts: Iterable[str]) -> None:
    """Excel takes a file for UTF-8 only if it starts with a byte-order mark, which pandas and R
    skip. Other readers may not, so a table gets the mark only if it needs it."""
    with replacing(path) as aside:
        marked = late = False
        with aside.open("wb") as file:
            for text in texts:
                if not marked and not text.isascii():
                    marked, late = True, file.tell() > 0
                    file.write(b"" if late else codecs.BOM_UTF8)
                file.write(text.encode())
        if late:
            with replacing(aside) as copy, copy.open("wb") as file, aside.open("rb") as plain:
                file.write(codecs.BOM_UTF8)
                shutil.copyfileobj(plain, file)


def write_table(path: Path, parts: Iterable["pd.DataFrame"]) -> None:
    """A spreadsheet would run a text such as =1+1, so that gets an apostrophe before it."""
    _write(path, (_as_text(part, header=not number) for number, part in enumerate(parts)))


def _as_text(table: "pd.DataFrame", header: bool = True) -> str:
    safe = _edit_words(table, rf"^(?={FORMULA})", "'")
    return str(safe.to_csv(header=header, index=False, lineterminator="\n"))


def as_if_read(table: "pd.DataFrame") -> "pd.DataFrame":
    """Give a table the index and the types that it would have if it came from its file."""
    return read_table(StringIO(_as_text(table)))


def write_plain_table(path: Path, parts: Iterable[Mapping[str, np.ndarray]]) -> None:
    """Write columns of numbers and of plain words. The first may have no NaN or infinity.

    They go by way of JSON, whose writer gives the same digits as pandas several times as fast.
    """
    edits = {",NaN": ",", ",Infinity": ",inf", ",-Infinity": ",-inf", "],[": "\n", '"': ""}

    def texts() -> Iterator[str]:
        for number, part in enumerate(parts):
            header = "" if number else ",".join(part) + "\n"
            for first in range(0, len(next(iter(part.values()))), ROWS_AT_ONCE):
                columns = (
                    column[first : first + ROWS_AT_ONCE].tolist() for column in part.values()
                )
                text = to_json(list(zip(*columns, strict=True))).decode()[2:-2]
                for old, new in edits.items():
                    text = text.replace(old, new)
                yield ("" if first else header) + text + "\n"

    _write(path, texts())
