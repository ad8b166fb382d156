"""The values that a Python caller gives, as the plain ones that a study file would have."""

import os
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from ecoepi import limits
from ecoepi.files.document import Document, Key
from ecoepi.files.yaml_reader import TOO_DEEP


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
    # A Series or a DataFrame is a mapping where names are expected, and otherwise an array.
    named = (key, getattr(value, "ndim", 0)) in ((("set",), 1), (("table",), 2))
    if isinstance(value, Mapping) or named:
        if not hasattr(value, "items"):
            raise ValueError("expected names with values, as in {a: 1, b: 2}.")
        entries = list(value.items())
        if len(dict(entries)) < len(entries):
            raise ValueError("a name is given twice. Keep one.")
        return {name: plain_values(document, own, (*key, name)) for name, own in entries}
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
