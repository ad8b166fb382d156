"""What all figures share: sizes of type, colours that suit the colour-blind, and labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ecoepi.report.lettering import FONT, NO_BREAK, plain_number
from ecoepi.report.symbols import literal, mathtext
from ecoepi.study.grid import Axis
from ecoepi.study.study import Study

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


def point_label(names: Sequence[str], values: Sequence[float] | np.ndarray) -> str:
    return ", ".join(
        f"{mathtext(n)}{NO_BREAK}={NO_BREAK}{v:.4g}" for n, v in zip(names, values, strict=True)
    )


def measure_note(study: Study, measure: str) -> str:
    if measure == "extinction_probability":
        return (
            f"It is the share of paths that fall below {study.extinction_threshold:g} "
            f"by t = {study.t_end:g}."
        )
    paths = f", on up to {study.invasion_paths} paths" if measure == "invasion_rate" else ""
    return f"It is measured over {study.burn_in:g} < t ≤ {study.t_end:g}{paths}."


def species_note(study: Study) -> str:
    """Say what the species' symbols stand for, as far as the model has labels."""
    labels = study.model.file.labels
    parts = [
        f"{mathtext(k)}:{NO_BREAK}{literal(labels[k])}" for k in study.model.species if k in labels
    ]
    return "; ".join(parts) + "." * bool(parts)
