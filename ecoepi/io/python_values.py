"""Turn what a caller gives in Python, such as arrays and data frames, into a document's data."""

import os
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from ecoepi import limits
from ecoepi.io.spreadsheets import ROW_LABEL
from ecoepi.io.yaml_files import TOO_DEEP, Document, Key

NAMED = ("set", "species", "variables", "parameters")


def document_of(name: str, values: Mapping[str, Any]) -> Document:
    document = Document(name)
    document.data = plain_values(document, values)
    return document


def plain_values(document: Document, value: Any, key: Key = ()) -> Any:
    """The value as plain data. What cannot be taken exactly is rejected in `document`."""
    try:
        return _plain(document, value, key)
    except (TypeError, ValueError) as error:
        document.reject(key, str(error))
        return None


def _plain(document: Document, value: Any, key: Key) -> Any:
    if len(key) > limits.YAML_DEPTH:
        raise ValueError(TOO_DEEP)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    value = (
        _columns(value)
        if key in (("table",), ("uncertain",)) and not isinstance(value, str)
        else value
    )
    # A Series is a mapping where names are expected, and otherwise an array.
    is_series = len(key) == 1 and key[0] in NAMED and hasattr(value, "items")
    if isinstance(value, Mapping) or is_series:
        entries = _once_each(list(value.items())).items()
        return {name: plain_values(document, entry, (*key, name)) for name, entry in entries}
    if isinstance(value, bytes | bytearray):
        raise ValueError("expected a number or text, not bytes.")
    if hasattr(value, "__array__"):
        value = _from_array(value)
    if isinstance(value, str) or not isinstance(value, Iterable):
        return value
    items = list(islice(value, limits.POINTS + 1))
    if len(items) > limits.POINTS:
        raise ValueError(f"has more than {limits.POINTS:,} values. Give fewer.")
    simple = (float, int, str)
    return [
        item if type(item) in simple else plain_values(document, item, (*key, n))
        for n, item in enumerate(items)
    ]


def _from_array(value: Any) -> Any:
    if np.ma.is_masked(value):
        raise ValueError("has masked values. Leave them out, or fill them in.")
    if getattr(value, "units", None) is not None and not hasattr(value, "attrs"):
        raise ValueError("has units. Give plain numbers, in the model's own units.")
    array = np.asarray(value)
    if array.dtype.kind in "cmMSV":
        raise ValueError(f"expected real numbers, not {array.dtype}.")
    if sum(length > 1 for length in array.shape) > 1:
        shape = " by ".join(map(str, array.shape))
        raise ValueError(f"expected one row or column of values, not a table of {shape}.")
    if array.dtype.kind == "f":
        array = array.astype(float)
    return array.ravel().tolist() if array.ndim else array.item()


def _columns(table: Any) -> Any:
    """A table with its index as further columns, since a parameter may stand there."""
    import pandas as pd
    import xarray as xr

    if isinstance(table, Mapping) and any(hasattr(u, "coords") for u in table.values()):
        table = xr.Dataset(dict(table)).to_dataframe()
    elif isinstance(table, Mapping) and any(isinstance(u, pd.Series) for u in table.values()):
        is_named = any(isinstance(u, pd.Series) and any(u.index.names) for u in table.values())
        table = pd.DataFrame(dict(table)) if is_named else table
    elif (
        isinstance(table, pd.Series)
        and table.index.inferred_type == "string"
        and not isinstance(table.name, str)
    ):
        table = table.to_dict()  # one row, as from iloc or mean
    elif isinstance(table, pd.Series) or getattr(getattr(table, "dtype", None), "names", None):
        table = pd.DataFrame(table)
    if not isinstance(table, pd.DataFrame):
        return table
    levels = map(table.index.get_level_values, range(table.index.nlevels))
    columns = list(table.items())
    for level in levels:
        if level.name is None and level.dtype.kind == "f":
            raise ValueError("its index has values but no name. Name it, or use reset_index.")
        is_copy = level.name in table and np.array_equal(level, table[level.name])
        if not is_copy and (level.name is not None or level.dtype.kind not in "iu"):
            columns.insert(0, (ROW_LABEL if level.name is None else level.name, level))
    # Dates and the like can only be labels.
    plain = [(k, u if u.dtype.kind in "iufbcO" else u.astype(str)) for k, u in columns]
    return _once_each(plain)


def _once_each(entries: list[tuple[Any, Any]]) -> dict[Any, Any]:
    if len(dict(entries)) < len(entries):
        raise ValueError("a name is given twice. Keep one.")
    return dict(entries)
