"""Read the text of a file that a person saved."""

import codecs
import json
import re
from pathlib import Path
from typing import Any

from ecoepi import limits
from ecoepi.errors import InputError

SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")
# A soft hyphen before a digit stays, since some PDFs give one for a minus sign.
INVISIBLE = re.compile("[\u200b-\u200f\u2060\u2061\ufeff\x1a]|\u00ad(?! ?\\.?[0-9])")


def _as_windows_1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("ecoepi", _as_windows_1252)


def read_text(path: Path, most: int = limits.FILE_BYTES) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(most + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    if len(raw) > most:
        raise InputError(f"{path}: larger than {most:,} bytes. Is it the right file?")
    # Not a statistical detector: those take formulas in UTF-8 for text in other encodings.
    text = raw.decode(json.detect_encoding(raw), errors="ecoepi")
    text = SPACES.sub(" ", INVISIBLE.sub("", re.sub("\r+\n|\r", "\n", text)))
    return re.sub(r"(?m)(?<![ \t])[ \t]+$", "", text)
