"""Read and write the CSV files among the results."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import numpy as np
from pydantic_core import to_json

from ecoepi.files.atomic import replacing

if TYPE_CHECKING:
    import pandas as pd

ROWS_AT_ONCE = 2000


def read_table(path: Path) -> "pd.DataFrame":
    import pandas as pd

    return pd.concat(table_parts(path), ignore_index=True)


def table_parts(path: Path, columns: Sequence[str] | None = None) -> Iterator["pd.DataFrame"]:
    """A species may be called NA, and a theorem 3.1."""
    import pandas as pd

    text = dict.fromkeys(("species", "axis", "theorem"), str)
    options = {"keep_default_na": False, "na_values": [""]}
    with pd.read_csv(path, usecols=columns, dtype=text, chunksize=100_000, **options) as parts:
        yield from parts


@contextmanager
def _new_table(path: Path) -> Iterator[TextIO]:
    with replacing(path) as aside, aside.open("w", encoding="utf-8", newline="") as file:
        yield file


def write_table(path: Path, parts: Iterable["pd.DataFrame"]) -> None:
    with _new_table(path) as file:
        for number, part in enumerate(parts):
            part.to_csv(file, header=not number, index=False, lineterminator="\n")


def write_plain_table(path: Path, parts: Iterable[Mapping[str, np.ndarray]]) -> None:
    """For columns of numbers and of single words, with no NaN or infinity in the first.

    By way of JSON, whose writer gives the same digits as pandas several times as fast.
    """
    edits = {",NaN": ",", ",Infinity": ",inf", ",-Infinity": ",-inf", "],[": "\n", '"': ""}
    with _new_table(path) as file:
        for number, part in enumerate(parts):
            if not number:
                file.write(",".join(part) + "\n")
            for first in range(0, len(next(iter(part.values()))), ROWS_AT_ONCE):
                columns = (
                    column[first : first + ROWS_AT_ONCE].tolist() for column in part.values()
                )
                text = to_json(list(zip(*columns, strict=True))).decode()[2:-2]
                for old, new in edits.items():
                    text = text.replace(old, new)
                file.write(text + "\n")
