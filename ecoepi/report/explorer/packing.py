"""Pack arrays into text that is small enough for a page. `unpacking.js` undoes it."""

import base64
import json
import zlib
from typing import Any

import numpy as np
import pandas as pd

Packed = dict[str, Any]
SPECIAL = 999  # as an exponent, it marks a number that is not finite


def size_of(packed: Any) -> int:
    return len(json.dumps(packed))


def _deflated(data: bytes) -> str:
    return base64.b64encode(zlib.compress(data, 4)).decode()


def exactly(values: np.ndarray) -> Packed:
    """All the first bytes of the values come first, and so on, since like bytes compress well."""
    own = np.ascontiguousarray(values.ravel(), values.dtype.newbyteorder("<"))
    planes = own.view(np.uint8).reshape(len(own), own.itemsize).T
    return {"type": values.dtype.name, "bytes": _deflated(planes.tobytes())}


def to_digits(values: np.ndarray, digits: int) -> Packed:
    """Keep each number as so many decimal digits and a power of ten."""
    finite = np.isfinite(values)
    own = np.where(finite, values, 0.0)
    with np.errstate(divide="ignore"):
        power = np.where(own == 0, 0, np.floor(np.log10(np.abs(own))) - (digits - 1))
    half = power // 2  # the whole power of a tiny number would be too small for a float
    whole = np.round(own / 10.0**half / 10.0 ** (power - half))
    whole = np.where(finite, whole, np.sign(np.nan_to_num(values)))
    power = np.where(finite, power, SPECIAL)
    parts = whole.astype(np.int16 if digits < 5 else np.int32), power.astype(np.int16)
    return {"type": "decimal", "digits": exactly(parts[0]), "power": exactly(parts[1])}


def words(values: np.ndarray) -> Packed:
    """Keep each distinct text once, on a line of its own, and for each value its line's number."""
    numbers, distinct = pd.factorize(values.ravel().astype(object), use_na_sentinel=False)
    lines = "".join(text.replace("\n", " ") + "\n" for text in distinct)
    # As steps from one number to the next, a run of new texts compresses to nothing.
    steps = np.diff(numbers, prepend=0).astype(np.int32)
    return {"type": "words", "lines": _deflated(lines.encode()), "steps": exactly(steps)}
