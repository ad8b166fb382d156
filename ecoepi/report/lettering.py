"""Measure text and break it into lines, without drawing it."""

import functools
import re

from matplotlib import font_manager
from matplotlib.ft2font import LoadFlags

FONT = "DejaVu Sans"  # comes with matplotlib, and has Greek
LEADING = 1.25  # the height of a line, as a multiple of the size of its letters
NO_BREAK = "\u00a0"  # a space at which no line ends
FORMULA = re.compile(r"(?<!\\)\$[^$ ]+\$")  # as `symbols.mathtext` writes one
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@functools.cache
def _advance(letter: str) -> float:
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[FONT])))
    if not (glyph := font.get_char_index(ord(letter))):
        return 1.2
    font.set_size(100, 72)
    return font.load_glyph(glyph, LoadFlags.NO_HINTING).linearHoriAdvance / 65536 / 100


def text_width(text: str, size: float) -> float:
    """Return the width of the longest line in inches, for letters of `size` points."""
    plain = FORMULA.sub(lambda match: re.sub(r"\\hat|[${}_]", "", match[0]), text)
    return max(sum(map(_advance, line)) for line in plain.split("\n")) * size * 1.03 / 72


def text_height(text: str, size: float) -> float:
    return (text.count("\n") + 1) * LEADING * size / 72


def wrapped(text: str, size: float, width: float, most_lines: int = 100) -> str:
    """Break text into lines no wider than `width` inches, keeping the breaks that it has.

    If it needs too many lines, words before its last are dropped, since that is often its symbol.
    """
    lines = [line for part in text.split("\n") for line in _lines(part.split(" "), size, width)]
    words = text.split()
    while len(lines) > most_lines and len(words) > 1:
        del words[-2]
        lines = _lines([*words[:-1], "…", words[-1]] if words[1:] else words, size, width)
    return "\n".join(lines)


def _lines(words: list[str], size: float, width: float) -> list[str]:
    lines: list[str] = []
    for word in words:
        if lines and text_width(longer := f"{lines[-1]} {word}", size) <= width:
            lines[-1] = longer
            continue
        lines.append("")
        for piece in re.findall(rf"{FORMULA.pattern}|\\\$|.", word):
            if lines[-1] and text_width(lines[-1] + piece, size) > width:
                lines.append("")
            lines[-1] += piece
    return lines


def plain_number(value: float, position: object = None) -> str:
    """Write a tick's number with a power of ten in letters of full size, which stay legible."""
    if value == 0 or 1e-4 <= abs(value) < 1e5:
        return f"{value:g}".replace("-", "−")
    mantissa, exponent = f"{value:.4e}".split("e")
    factor = f"{float(mantissa):g}×".removeprefix("1×").replace("-", "−")
    return f"{factor}10{str(int(exponent)).translate(SUPERSCRIPTS)}"
