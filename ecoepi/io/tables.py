"""Read and write the CSV files among the results."""

import codecs
import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from io import StringIO
from pathlib import Path

import pandas as pd

from ecoepi.io.files import replacing

# Where a cell may start, under any separator that a spreadsheet might assume, and the start of a
# text that it would run. That includes any apostrophes, so that the one which is added in writing
# can be taken off again in reading.
START, FORMULA = r"(?:^|(?<=[;\t\r\n]))", r"""['"\s]*[-=+@]"""
# It stands for the end of a row, until a file is written. A text is quoted only for characters that
# the ending has, so it needs both kinds. The last one is never in a text.
LINE_END = "\r\n\uffff"


def read_table(path: Path | StringIO) -> pd.DataFrame:
    return pd.concat(table_parts(path), ignore_index=True)


def table_parts(
    path: Path | StringIO, columns: Sequence[str] | None = None
) -> Iterator[pd.DataFrame]:
    """Names are read as text, since a species may be called NA, and a theorem 3.1."""
    text = dict.fromkeys(("species", "community", "axis", "theorem", "parameter", "event"), str)
    options = {"keep_default_na": False, "na_values": [""]}
    with pd.read_csv(path, usecols=columns, dtype=text, chunksize=100_000, **options) as parts:
        for part in parts:
            yield _edit_words(part, f"{START}'(?={FORMULA})", "")


def _edit_words(table: pd.DataFrame, pattern: str, new: str) -> pd.DataFrame:
    """Replace a pattern in the columns of text, which may have the user's own words."""
    edited = {}
    for name in table.select_dtypes(exclude=["number", "bool"]):
        texts = (text for text in table[name].unique() if isinstance(text, str))
        if changes := {u: re.sub(pattern, new, u) for u in texts if re.search(pattern, u)}:
            edited[name] = table[name].map(changes).fillna(table[name])
    return table.assign(**edited)


def table_text(table: pd.DataFrame, header: bool) -> str:
    """A spreadsheet would run a text such as =1+1, so that gets an apostrophe before it."""
    safe = _edit_words(table, f"{START}(?={FORMULA})", "'")
    return safe.to_csv(header=header, index=False, lineterminator=LINE_END)


def table_texts(parts: Iterable[pd.DataFrame]) -> Iterator[str]:
    for number, part in enumerate(parts):
        yield table_text(part, header=not number).replace(LINE_END, "\n")


def write_table(path: Path, parts: Iterable[pd.DataFrame]) -> None:
    """Excel takes a file for UTF-8 only if it starts with a byte-order mark, which pandas and R
    skip. Other readers may not, so a table gets the mark only if it needs it."""
    with replacing(path) as aside:
        is_ascii = True
        with aside.open("wb") as file:
            for text in table_texts(parts):
                is_ascii &= text.isascii()
                file.write(text.encode())
        if not is_ascii:
            with replacing(aside) as copy, copy.open("wb") as file, aside.open("rb") as plain:
                file.write(codecs.BOM_UTF8)
                shutil.copyfileobj(plain, file)
