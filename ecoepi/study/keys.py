"""One study's keys, from a file or from Python, merged with the defaults."""

import os
from collections.abc import Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ecoepi import limits
from ecoepi.errors import suggest
from ecoepi.io.yaml_files import TOO_DEEP, Document, Key
from ecoepi.model.model import Model
from ecoepi.model.reader.formulas import mapping_at
from ecoepi.model.starts import NEGATIVE_SPECIES, OWN_CONSTANT, uses_own_constant
from ecoepi.study.schema import StudyEntry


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


DESIGNS = ("sweep", "sample", "table")  # the ways to choose points; a study uses one


class Keys:
    def __init__(
        self, document: Document, key: Key, own: StudyEntry, defaults: StudyEntry, folder: Path
    ) -> None:
        """Paths are relative to `folder`."""
        self.document, self.key, self.own, self.defaults = document, key, own, defaults
        self.folder = folder
        given = {name: getattr(own, name) for name in own.model_fields_set}
        if not given.keys().isdisjoint(DESIGNS):
            given = {name: getattr(own, name) for name in DESIGNS} | given
        self.entry = defaults.model_copy(update=given | {"set": defaults.set | own.set})

    def place(self, name: str, *rest: str) -> Key:
        """Say where a value was written: in this study, or in the defaults."""
        inherited = name in self.defaults.model_fields_set - self.own.model_fields_set
        if name == "set":
            inherited = rest[0] not in self.own.set
        return (*(("defaults",) if inherited else self.key), name, *rest)

    def usable(self, *names: str) -> bool:
        places = [(*key, name) for key in (self.key, ("defaults",)) for name in names]
        return not any(map(self.document.is_rejected, places))

    def reject(self, message: str, name: str, *rest: str) -> None:
        self.document.reject(self.place(name, *rest), message)

    def written(self, *key: str) -> object:
        """Return a setting as it was typed. An axis comes without the names that it sets."""
        value = mapping_at(self.document.data, self.place(*key)[:-1]).get(key[-1])
        return [v for k, v in value.items() if k != "sets"] if isinstance(value, dict) else value

    def check_value(self, model: Model, name: str, lowest: float, *key: str) -> None:
        if name not in model.defaults:
            self.document.report(self.place(*key), unknown_name(model, name))
            self.document.rejected.add(self.place(*key))
        elif uses_own_constant(self.written(*key), model.words.own):
            self.reject(OWN_CONSTANT, *key)
        elif name in model.species and lowest < 0:
            self.reject(NEGATIVE_SPECIES, *key)


def unknown_name(model: Model, name: str) -> str:
    return f'{model.name} has no parameter or state "{name}".' + suggest(name, model.defaults)
