"""What all figures share: type and its measures, typeset names, labels, and colours that suit
the colour-blind.
"""

import functools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.ft2font import LoadFlags
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ecoepi.errors import greek_name
from ecoepi.study.points import Axis
from ecoepi.study.study import Study

GREEK = {name: chr(code) for code in range(0x391, 0x3CA) if (name := greek_name(chr(code)))}
MOST_LETTERS = 240


def split_name(name: str) -> tuple[str, str, bool]:
    """Return a name's base, its subscript, and whether it has a hat."""
    stem = name.removesuffix("_hat") or name
    match = re.fullmatch(r"([^\W\d_]+)(?:_(\w+)|(\d\w{0,2}))?", stem)
    if not match:
        return name, "", False
    base, subscript = match[1], match[2] or match[3] or ""
    if re.fullmatch("R[a-z]{1,2}", base) and not subscript:  # a reproduction number
        base, subscript = "R", base[1:]
    return GREEK.get(base, base), GREEK.get(subscript, subscript), stem != name


def literal(text: str) -> str:
    """Escape a user's text, since matplotlib reads what stands between two $ as a formula."""
    plain = " ".join(text.split())
    return (plain if len(plain) <= MOST_LETTERS else plain[:MOST_LETTERS] + "…").replace("$", r"\$")


def mathtext(name: str) -> str:
    base, subscript, hat = split_name(name)
    if len(base) > 2 or not re.fullmatch("[A-Za-z0-9Α-Ωα-ω]+", base + subscript):
        return literal(name)
    return (
        "$"
        + (rf"\hat{{{base}}}" if hat else base)
        + (f"_{{{subscript}}}" if subscript else "")
        + "$"
    )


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


# In points. The smallest is still 7 in the narrowest columns of journals. Text that may have a
# subscript is larger, so that the subscript has the 6 points that journals ask for.
SMALL, LEGEND, LABEL = 7.5, 8.6, 9
# Okabe and Ito's palette, and Paul Tol's light one for filled areas.
LINES = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
FILLS = ("#77AADD", "#EEDD88", "#44BB99", "#FFAABB", "#99DDFF", "#BBCC33", "#EE8866", "#AAAA00")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
UNKNOWN = "#BBBBBB"
REFUTED_COLOUR, REFUTED_MARKERS = "#5A0028", "x+1234"
FAILED: dict[str, Any] = {
    "marker": "d",
    "color": "#EE3377",
    "markeredgecolor": "black",
    "markeredgewidth": 0.3,
    "label": "some paths failed",
}
SETTINGS: Any = {
    "font.family": FONT,
    "font.size": 8,
    "axes.labelsize": LABEL,
    "axes.titlesize": LABEL,
    "axes.titlepad": 5,
    "axes.titley": 1.0,  # no panel has ticks on top, and looking for them is slow
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    **{f"{side}tick.major.{k}": v for side in "xy" for k, v in (("size", 3), ("width", 0.6))},
    **{f"{side}tick.minor.{k}": v for side in "xy" for k, v in (("size", 1.6), ("width", 0.4))},
    "lines.linewidth": 1.1,
    "hatch.linewidth": 0.4,
    "legend.fontsize": LEGEND,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "text.usetex": False,
    "text.parse_math": True,
}
MEASURES = {
    "extinction_probability": "Extinction probability",
    "time_average": "Time average",
    "growth_rate": "Growth rate",
    "invasion_rate": "Invasion rate",
}
# These are drawn on logarithmic scales, for a study with `risk`.
RISKS = {"extinction_risk": "Extinction risk", "mean_extinction_time": "Mean time to extinction"}
TITLES = MEASURES | RISKS


def line_colour(number: int) -> str:
    return LINES[number % len(LINES)]


def dashes(number: int) -> Any:
    return DASHES[number % len(DASHES)]


def label(study: Study, name: str) -> str:
    given = study.model.file.labels.get(name)
    return f"{literal(given)}, {mathtext(name)}" if given else mathtext(name)


def theorem_label(study: Study, name: str) -> str:
    return literal(study.model.title_of(name))


def axis_label(study: Study, axis: Axis) -> str:
    if list(axis.sets) != [axis.name]:
        return f"{mathtext(axis.name)} ({' = '.join(map(mathtext, axis.sets))})"
    return ("initial " if axis.name in study.model.states else "") + label(study, axis.name)


def set_axis(ax: Any, side: str, study: Study, axis: Axis) -> None:
    """Give the "x" or "y" side of a panel its scale and its label."""
    ax.set(**{f"{side}scale": "log" if axis.log else "linear"})
    ax.set(**{f"{side}label": axis_label(study, axis)})
    if axis.log:
        set_log_ticks(getattr(ax, f"{side}axis"), np.max(axis.values) / np.min(axis.values))


def set_log_ticks(axis: Any, span: float) -> None:
    """`span` is the ratio of the axis's ends."""
    if span < 300:
        # Over so few decades matplotlib labels the minor ticks too, and they run into each other.
        steps = (1, 3) if span > 30 else (1, 2, 5)
        axis.set_major_locator(LogLocator(subs=steps) if span > 6 else MaxNLocator(4))
    axis.set_major_formatter(plain_number)
    axis.set_minor_formatter(NullFormatter())


def set_power_ticks(axis: Any) -> None:
    """Label a logarithmic axis of many decades with powers of ten."""

    def power(value: float, position: object) -> str:
        exponent = round(np.log10(value))
        return (
            f"10{str(exponent).translate(SUPERSCRIPTS)}" if exponent not in (0, 1) else f"{value:g}"
        )

    axis.set_major_formatter(power)
    axis.set_minor_formatter(NullFormatter())


def point_label(names: Sequence[str], values: Sequence[float] | np.ndarray) -> str:
    return ", ".join(
        f"{mathtext(n)}{NO_BREAK}={NO_BREAK}{v:.4g}" for n, v in zip(names, values, strict=True)
    )


def place_label(axes: Sequence[Axis], values: Sequence[float] | np.ndarray) -> str:
    return ", ".join(
        literal(str(axis.shown(value))) if axis.scenarios else point_label([axis.name], [value])
        for axis, value in zip(axes, values, strict=True)
    )


def time_label(study: Study) -> str:
    return f"Time ({literal(study.time_unit)})" if study.time_unit else "$t$"


def measure_note(study: Study, measure: str) -> str:
    below = f"below {study.levels_in_words}"
    if measure in ("extinction_probability", "extinction_risk"):
        what = "chance of falling" if study.risk else "share of paths that fall"
        return f"It is the {what} {below} by {literal(study.when(study.t_end))}."
    if measure == "mean_extinction_time":
        unit = f", in {literal(study.time_unit)}," * bool(study.time_unit)
        return f"It is the mean time{unit} until the species first falls {below}."
    if measure == "invasion_rate":
        return "It holds in the community that is left without the species."
    unit = f" {literal(study.time_unit)}" * bool(study.time_unit)
    return f"It is measured over {study.burn_in:g} < t ≤ {study.t_end:g}{unit}."


def species_note(study: Study) -> str:
    """Say what the species' symbols stand for, as far as the model has labels."""
    labels = study.model.file.labels
    parts = [
        f"{mathtext(k)}:{NO_BREAK}{literal(labels[k])}" for k in study.model.species if k in labels
    ]
    return "; ".join(parts) + ("." if parts else "")
