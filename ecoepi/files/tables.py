"""Read and write the CSV files among the results."""

import codecs
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from pydantic_core import to_json

from ecoepi.files.atomic import replacing

if TYPE_CHECKING:
    import pandas as pd

ROWS_AT_ONCE = 2000
USERS_WORDS = ("theorem", "evidence")
# With any apostrophes before it, so that the one which is added can be taken off again.
FORMULA = r"'*\s*[-=+@]"


def read_table(path: Path) -> "pd.DataFrame":
    import pandas as pd

    return pd.concat(table_parts(path), ignore_index=True)


def table_parts(path: Path, columns: Sequence[str] | None = None) -> Iterator["pd.DataFrame"]:
    """A species may be called NA, and a theorem 3.1."""
    import pandas as pd

    text = dict.fromkeys(("species", "axis", "theorem", "parameter"), str)
    options = {"keep_default_na": False, "na_values": [""]}
    with pd.read_csv(path, usecols=columns, dtype=text, chunksize=100_000, **options) as parts:
        for part in parts:
            yield _edit_words(part, rf"^'(?={FORMULA})", "")


def _edit_words(table: "pd.DataFrame", pattern: str, new: str) -> "pd.DataFrame":
    """In the columns that may start with the user's own words."""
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
    tables = (_edit_words(part, rf"^(?={FORMULA})", "'") for part in parts)
    options = {"index": False, "lineterminator": "\n"}
    _write(path, (table.to_csv(header=not n, **options) for n, table in enumerate(tables)))


def write_plain_table(path: Path, parts: Iterable[Mapping[str, np.ndarray]]) -> None:
    """For columns of numbers and of single words, with no NaN or infinity in the first.

    By way of JSON, whose writer gives the same digits as pandas several times as fast.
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
