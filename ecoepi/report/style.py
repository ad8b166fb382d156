"""What all figures share: colours that the colour-blind can tell apart, labels and panels."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ecoepi.report.symbols import literal, mathtext
from ecoepi.study.grid import Axis
from ecoepi.study.study import Study

# Okabe and Ito's palette, and Paul Tol's light one for filled regions.
LINES = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
FILLS = ("#77AADD", "#EEDD88", "#44BB99", "#FFAABB", "#99DDFF", "#BBCC33", "#EE8866", "#AAAA00")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
UNKNOWN = "#DDDDDD"
REFUTED_COLOUR, REFUTED_MARKERS = "#882255", "x+1234"
SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,  # no panel has ticks on top, and looking for them is slow
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "figure.titlesize": 10.5,
    "figure.labelsize": 8,
    "savefig.dpi": 160,
    "pdf.fonttype": 42,
    "axes.formatter.useoffset": False,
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
    if axis.log and (span := np.max(axis.values) / np.min(axis.values)) < 300:
        # Over so few decades matplotlib labels the minor ticks too, and they run into each other.
        own = getattr(ax, f"{side}axis")
        steps = (1, 3) if span > 30 else (1, 2, 5)
        own.set_major_locator(LogLocator(subs=steps) if span > 6 else MaxNLocator(4))
        own.set_major_formatter("{x:g}")
        own.set_minor_formatter(NullFormatter())


def point_label(names: Sequence[str], values: Sequence[float] | np.ndarray) -> str:
    return ", ".join(f"{mathtext(n)} = {v:.4g}" for n, v in zip(names, values, strict=True))


def panels(
    count: int,
    columns: int = 3,
    width: float = 3.5,
    height: float = 3.1,
    even: bool = True,
    **options: Any,
) -> tuple[Figure, list[Any]]:
    """With `even`, four panels make a square rather than a row of three and one left over."""
    columns = min(count, 2 if even and count == 4 and columns == 3 else columns)
    rows = math.ceil(count / columns)
    figure = Figure((max(width * columns, 5.5), height * rows + 0.9), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for spare in axes[count:]:
        spare.remove()
    for last in axes[max(0, count - columns) : count]:
        last.tick_params(labelbottom=True)
    return figure, axes[:count]


def finish(
    figure: Figure, study: Study, heading: str, note: str = "", handles: Sequence[Any] = ()
) -> Figure:
    """Add the title, with how the figure was made, and a legend below."""
    width = figure.get_figwidth()
    method = f"{study.paths:,} paths, {study.scheme}, dt = {study.dt:g}, seed {study.seed}."
    lines = textwrap.wrap(literal(study.model.file.title or study.model.name), int(12 * width))
    figure.suptitle("\n".join([heading, *lines]))
    caption = "\n".join(textwrap.wrap(f"{note} {method}".strip(), int(15.5 * width)))
    labels = [handle.get_label() for handle in handles]
    longest = max((len(text.replace("$", "")) for text in labels), default=1)
    columns = max(1, min(len(handles), int(width / (0.07 * longest + 0.6))))
    legend = figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, title=caption
    )
    legend.get_title().set(fontsize=7.5, color="#444444", multialignment="center")
    return figure


def measure_note(study: Study, measure: str) -> str:
    if measure == "extinction_probability":
        return f"Share of paths ever below {study.extinction_threshold:g} by t = {study.t_end:g}."
    paths = f", from up to {study.invasion_paths} paths" if measure == "invasion_rate" else ""
    return f"Over {study.burn_in:g} < t ≤ {study.t_end:g}{paths}."
