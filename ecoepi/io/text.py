"""From a file's bytes to its text, without guessing where a guess could garble it."""

import codecs
import contextlib
import re
from pathlib import Path

from ecoepi import limits
from ecoepi.errors import InputError

BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Tried only to show the user what the line may say. Short texts cannot tell them apart.
LEGACY = ("cp1251", "cp1253", "cp1250", "gbk", "cp949", "cp932", "big5", "mac-roman")
ACCENTED = "À-ÖØ-öø-ÿŠšŒœŽžŸ"
LETTER = f"[A-Za-z{ACCENTED}]"
SIGNS = "\u00a0\u00ad×÷±µ°²³¹·½¼¾–—‘’“”„…•«»§©®™‰€£¡¿´ºª"
# Nearly any bytes are valid Windows-1252. This pattern matches what text in other encodings looks
# like when it is decoded as that.
NOT_WESTERN = re.compile(
    rf"[^\0-\x7f{ACCENTED}{SIGNS}]"
    rf"|[{ACCENTED}]{{4}}|[{SIGNS[1:]}]{{4}}"
    rf"|(?<!{LETTER})(?!(?<= )[àáåéèíó] {LETTER})[{ACCENTED}]+(?!{LETTER})"
    rf"|{LETTER}[¹³¿¡±¼¾£]{LETTER}"
)


def decode(raw: bytes, path: Path, comment: str = "#") -> str:
    """Decode UTF-8, UTF-16, UTF-32 or plausible Windows-1252, or else raise InputError.

    `comment` is the sign that starts a comment in this kind of file.
    """
    wide = next((encoding for mark, encoding in BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    if not wide and b"\0" in raw:
        wide = "utf-16-be" if raw[::2].count(0) > raw[1::2].count(0) else "utf-16-le"
    if wide:
        try:
            return raw.decode(wide)
        except UnicodeError:
            raise InputError(f"{path}: not text in a known encoding. Save it as UTF-8.") from None
    # A comment changes no result, so it may be in any encoding.
    lines = [re.sub(rb"(?:^|\s)%b.*" % comment.encode(), b"", line) for line in raw.splitlines()]
    bad = [n for n, line in enumerate(lines) if line.decode(errors="ignore").encode() != line]
    if not bad:
        return raw.decode(errors="replace")
    body = b"\n".join(lines)
    sound = body.decode(errors="ignore")
    foreign = [n for n in bad if NOT_WESTERN.search(lines[n].decode("cp1252", "replace"))]
    if sound.isascii() and not foreign:
        return raw.decode("cp1252", "replace").replace("\ufffd", "?")
    first = (foreign or bad)[0]
    stray = len(body) - len(sound.encode())
    if stray <= sum(not char.isascii() for char in sound):
        raise InputError(
            f"{path}:{bad[0] + 1}: the file is UTF-8, but this line has a stray byte: "
            f'"{_near_the_trouble(lines[bad[0]].decode(errors="replace"))}". Retype the line.'
        )
    raise InputError(
        f"{path}:{first + 1}: the encoding is not UTF-8, and does not look like Windows-1252. "
        f"{_readings(lines[first])}Save the file as UTF-8."
    )


def _readings(line: bytes) -> str:
    readings = []
    for encoding in LEGACY:
        with contextlib.suppress(UnicodeError):
            readings.append(f'{encoding} ("{_near_the_trouble(line.decode(encoding))}")')
    return f"It may be {' or '.join(readings)}. "


def _near_the_trouble(line: str) -> str:
    odd = (n for n, char in enumerate(line) if not char.isascii())
    place = line.index("\ufffd") if "\ufffd" in line else next(odd, 0)
    shown = line[max(0, place - 4) : place + 12].strip()
    return "".join(char if char.isprintable() else "?" for char in shown)


SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")
# A soft hyphen before a digit stays, since some PDFs give one for a minus sign.
INVISIBLE = re.compile("[\u200b-\u200f\u2060\u2061\ufeff\x1a]|\u00ad(?! ?\\.?[0-9])")


def read_text(path: Path, comment: str = "#", most: int = limits.FILE_BYTES) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(most + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    if len(raw) > most:
        raise InputError(f"{path}: larger than {most:,} bytes. Is it the right file?")
    text = SPACES.sub(" ", INVISIBLE.sub("", re.sub("\r+\n|\r", "\n", decode(raw, path, comment))))
    return re.sub(r"(?m)(?<![ \t])[ \t]+$", "", text)
