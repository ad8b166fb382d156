"""Check the user's table of points against the model."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecoepi import limits
from ecoepi.errors import InputError
from ecoepi.files.spreadsheets import read_sheet
from ecoepi.model.model import Model
from ecoepi.model.parse import parse_number
from ecoepi.model.result_names import RESULT_NAMES
from ecoepi.model.starts import NEGATIVE_SPECIES, OWN_CONSTANT, uses_own_constant
from ecoepi.model.typeset import normalise
from ecoepi.study.designs import Table
from ecoepi.study.grid import Axis
from ecoepi.study.keys import Keys, unknown_name

Columns = Sequence[tuple[str, np.ndarray]]
LOG_SPAN = 100  # a column of positive values that span this factor is drawn on a log scale


def table_of(keys: Keys, model: Model) -> Table | None:
    if (given := keys.entry.table) is None:
        return None
    try:
        if isinstance(given, str):
            path = _find(given, keys.folder)
            sheet = read_sheet(path, lambda name: _plain(name) in model.defaults)
            place, columns = f"{path}:{sheet.header_line}: ", sheet.columns
        else:
            place, columns = "", _written_out(given, model)
    except (InputError, OSError) as error:
        keys.reject(str(error), "table")
        return None
    if problems := list(_problems(model, columns)):
        for problem in problems:
            keys.document.report(keys.place("table"), place + problem)
        keys.document.rejected.add(keys.place("table"))
        return None
    return Table([_axis(_plain(name), values) for name, values in columns])


def _plain(heading: str) -> str:
    """The name that a heading stands for. The heading x(0) means the initial value of x."""
    return normalise(heading).removesuffix("(0)")


def _axis(name: str, values: np.ndarray) -> Axis:
    return Axis(name, values + 0.0, [name], bool(0 < values.min() < values.max() / LOG_SPAN))


def _find(name: str, folder: Path) -> Path:
    for spelling in (name, name.replace("\\", "/")):
        if (path := folder / Path(spelling).expanduser()).is_file():
            return path
    raise InputError(f"there is no file {folder / name}. Its path starts at the study file.")


def _written_out(given: Mapping[Any, Any], model: Model) -> Columns:
    columns = []
    for name, cells in given.items():
        if uses_own_constant(cells, model.words.own):
            raise InputError(f'the column "{name}": {OWN_CONSTANT}')
        try:
            values = list(map(parse_number, cells if isinstance(cells, list) else [cells]))
        except ValueError as error:
            raise InputError(f'the column "{name}": {error}') from None
        columns.append((str(name), np.array(values, float)))
    return columns


def _problems(model: Model, columns: Columns) -> Iterator[str]:
    lengths, seen = {len(values) for _, values in columns}, set()
    if len(lengths) > 1:
        counts = ", ".join(f"{name} has {len(values)}" for name, values in columns)
        yield f"the columns must have a value for each point, but {counts}."
    elif not (rows := sum(lengths)):
        yield "has no points. Add a row of values."
    elif rows > limits.POINTS or rows * len(columns) > limits.SAMPLED_VALUES:
        yield f"may have {limits.POINTS:,} rows and {limits.SAMPLED_VALUES:,} values. Use fewer."
    for written, values in columns:
        name, column = _plain(written), f'the column "{written[:60]}"'
        if name not in model.defaults:
            yield f"{column} is unknown: {unknown_name(model, name[:60])}"
        elif name in seen:
            yield f"{column} is ambiguous, as another column is for {name} too. Keep one."
        elif name in RESULT_NAMES:
            yield f"{column} has the name of a result. Rename {name} in the model and the table."
        elif name in model.species and (values < 0).any():
            yield f"{column} has {values.min():g}, but {NEGATIVE_SPECIES}"
        seen.add(name)
