"""Lay a figure out at its printed size, so that no text overlaps or is cut off."""

import math
from collections.abc import Sequence
from io import BytesIO
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, FixedLocator

from ecoepi.figures import style
from ecoepi.study.study import Study
from ecoepi.tolerances import NEARLY_EQUAL

SINGLE, DOUBLE = 3.5, 7.0  # inches: a journal's column, and two of them
PAGE = 7.2  # inches of height that a page has for panels
DPI = {SINGLE: 300, DOUBLE: 200}
MARGIN = 0.06  # inches
MOST_LINES = 4  # of a panel's title or label
TICK_INTERVALS = (4, 7)  # the fewest and the most along an axis
PASSES = 6  # at most; new line breaks resize the panels, which may call for others
KEY_WIDTH = 3.1 * style.LEGEND / 72  # what a legend's entry needs besides its text


class PrintFigure(Figure):
    """A figure that embeds TrueType fonts however it is saved, and that a notebook can show."""

    def savefig(self, *args: Any, **options: Any) -> None:
        with matplotlib.rc_context(
            {key: style.SETTINGS[key] for key in ("pdf.fonttype", "ps.fonttype")}
        ):
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(file := BytesIO(), format="png", dpi=150)
        return file.getvalue()


def new_figure(width: float, height: float) -> Figure:
    """`height` is that of the panels. `finish` adds room for the title and the legend."""
    figure = PrintFigure((width, height), DPI[width], layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def columns_for(count: int) -> int:
    """Choose the columns of so many panels, so that they fit a page and four make a square."""
    return 2 if count == 4 else min(count, 3 if count < 10 else 4)


def panels(
    count: int,
    columns: int | None = None,
    height: float | None = None,
    wide: bool = False,
    **options: Any,
) -> tuple[Figure, list[Any]]:
    """Make a grid of panels, each `height` inches high or else about square.

    One column of panels takes one column of a journal, unless it is `wide`.
    """
    columns = columns or columns_for(count)
    rows, width = math.ceil(count / columns), DOUBLE if wide or columns > 1 else SINGLE
    figure = new_figure(width, rows * (height or min(3.2, 0.92 * width / columns)))
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for spare in axes[count:]:
        spare.remove()
    for last in axes[max(0, count - columns) : count]:
        last.tick_params(labelbottom=True)
    return figure, axes[:count]


def table_of_panels(
    rows: int, columns: int, height: float = 1.7, **options: Any
) -> tuple[Figure, list[Any]]:
    """Make panels whose rows and columns have a meaning. Many rows are lower, to fit a page."""
    width = DOUBLE if columns > 1 else SINGLE
    figure = new_figure(width, 0.4 + rows * max(min(height, PAGE / rows), 0.7 * height))
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).flat)


def label_outer_sides(axes: Sequence[Any], sides: str = "xy") -> None:
    """Where all panels have the same two axes, name these only at the left and at the bottom."""
    columns = axes[0].get_subplotspec().get_topmost_subplotspec().get_gridspec().ncols
    for number, ax in enumerate(axes):
        if number % columns:
            ax.set_ylabel("")
            ax.tick_params(labelleft=False)
        if "x" in sides and number + columns < len(axes):
            ax.set_xlabel("")
            ax.tick_params(labelbottom=False)


def finish(
    figure: Figure,
    study: Study,
    heading: str,
    note: str = "",
    handles: Sequence[Any] = (),
    paths: bool = True,
) -> Figure:
    """Add the title, the legend, and a caption on how the figure was made. Then place the panels.

    Of handles with the same label, the legend shows one. The caption gives the number of `paths`
    only if the figure rests on those.
    """
    width, height = figure.get_size_inches()
    room = width - 2 * MARGIN
    caption, above = (
        _write_texts(figure, study, heading, note, paths) if study.captions else (None, 0)
    )
    legend = _legend(figure, {handle.get_label(): handle for handle in handles}, room)
    below = np.cumsum(
        [MARGIN, *(_height(artist) + MARGIN if artist else 0 for artist in (caption, legend))]
    )
    height += below[-1] + above
    for ax in figure.axes:
        _settle_ticks(ax)
    engine: Any = figure.get_layout_engine()
    whole: dict[Any, str] = {}
    for remaining in reversed(range(PASSES)):
        figure.set_size_inches(width, height := round(height, 2))  # a whole number of pixels
        if caption:
            caption.set_position((MARGIN / width, below[0] / height))
        if legend:
            legend.set_bbox_to_anchor((MARGIN / width, below[1] / height))
        engine.set(rect=(0, below[-1] / height, 1, 1 - below[-1] / height))
        made_room = _room_for_ticks(figure)
        engine.execute(figure)
        if not remaining:
            break
        changed, growth = _wrap_labels(figure, whole)
        # A resized panel may have new ticks, whose labels need more room than the old ones.
        changed |= bool((_room_for_ticks(figure) > made_room + 0.01).any())
        if not sum(map(_thin_ticks, figure.axes), changed):
            break
        height += growth
    return figure


def _write_texts(
    figure: Figure, study: Study, heading: str, note: str, paths: bool
) -> tuple[Any, float]:
    """Write the title and the caption. Returns the caption, and the inches that the title takes."""
    room = (width := figure.get_figwidth()) - 2 * MARGIN
    name = style.literal(study.model.file.title or study.model.name)
    joint = ": " if style.text_width(f"{heading}: {name}", style.LABEL) < room else "\n"
    title = style.wrapped(heading + joint + name, style.LABEL, room)
    figure.suptitle(title, x=MARGIN / width, ha="left", fontsize=style.LABEL)
    settings = [f"{study.paths:,} paths"] if paths else []
    settings += [*study.method, f"seed {study.seed}."]
    method = ", ".join(setting.replace(" ", style.NO_BREAK) for setting in settings)
    size = style.LEGEND if "_{" in note else style.SMALL
    words = style.wrapped(f"{note} {method}".strip(), size, room)
    caption = figure.text(0, 0, words, fontsize=size, color="#333333", va="bottom")
    return caption, style.text_height(title, style.LABEL) + MARGIN


def _settle_ticks(ax: Any) -> None:
    """Left alone, ticks change with the panel's size and with the settings at the time of drawing,
    and each change calls for a new layout."""
    for side in "xy":
        axis = getattr(ax, f"{side}axis")
        if "labelsize" not in axis.get_tick_params():
            ax.tick_params(side, labelsize=style.SETTINGS["font.size"])
        if isinstance(locator := axis.get_major_locator(), AutoLocator) and ax.name != "3d":
            locator.set_params(nbins=np.clip(axis.get_tick_space(), *TICK_INTERVALS))


def _shown_ticks(axis: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the ticks that lie within an axis, and the widths of their labels in inches."""
    low, high = sorted(axis.get_view_interval())
    ticks, slack = np.asarray(axis.get_majorticklocs()), NEARLY_EQUAL * (high - low)
    size = axis.get_major_ticks(1)[0].label1.get_size()
    labels = axis.get_major_formatter().format_ticks(list(ticks))
    widths = np.array([style.text_width(f" {text}", size) for text in labels])
    inside = (low - slack <= ticks) & (ticks <= high + slack)
    return ticks[inside], widths[inside]


def _room_for_ticks(figure: Figure) -> np.ndarray:
    """Return how far the ticks' labels reach beyond each panel, to its left and to its right."""
    room = []
    for ax in figure.axes:
        ticks, widths = _shown_ticks(ax.xaxis)
        beyond = (_pixels_of(ax, ticks) - ax.bbox.x1) / figure.dpi + widths / 2
        room += [_shown_ticks(ax.yaxis)[1].max(initial=0), beyond.max(initial=0)]
    return np.array(room)


def _pixels_of(ax: Any, ticks: np.ndarray) -> np.ndarray:
    return ax.get_xaxis_transform().transform(np.column_stack([ticks, 0 * ticks]))[:, 0]


def _height(artist: Any) -> float:
    return float(artist.get_window_extent().height / artist.figure.dpi)


def _legend(figure: Figure, handles: dict[str, Any], room: float) -> Any:
    if not handles:
        return None
    labels = [style.wrapped(text, style.LEGEND, room - KEY_WIDTH) for text in handles]
    widths = np.array([style.text_width(text, style.LEGEND) + KEY_WIDTH for text in labels])
    fitting = (
        count
        for count in range(len(labels), 1, -1)
        if sum(column.max() for column in np.array_split(widths, count)) <= room + style.LEGEND / 72
    )
    spacing: Any = {
        "handlelength": 1.7,
        "handletextpad": 0.4,
        "columnspacing": 1,
        "labelspacing": 0.3,
    }
    tight: Any = {"borderpad": 0, "borderaxespad": 0, "loc": "lower left"}
    return figure.legend(list(handles.values()), labels, ncols=next(fitting, 1), **spacing, **tight)


def _wrap_labels(figure: Figure, whole: dict[Any, str]) -> tuple[bool, float]:
    """Break each panel's title and labels into lines that are no longer than its sides.

    `whole` remembers each text as it was given. Returns whether anything changed, and by how many
    inches the figure must grow to leave the panels their height.
    """
    changed = False
    growth: dict[tuple[int, bool], float] = {}  # for the titles and the labels of each row
    ax: Any
    for ax in figure.axes:
        sides = np.maximum(ax.bbox.size / figure.dpi, 0.7)
        for text, side in ((ax.title, 0), (ax.xaxis.label, 0), (ax.yaxis.label, 1)):
            given = whole.setdefault(text, old := text.get_text())
            if (new := style.wrapped(given, text.get_size(), sides[side], MOST_LINES)) == old:
                continue
            text.set_text(new)
            changed = True
            if not side:
                row = round(ax.bbox.y0), text is ax.title
                added = (new.count("\n") - old.count("\n")) * style.LEADING * text.get_size() / 72
                growth[row] = max(growth.get(row, 0), added)
    return changed, sum(growth.values())


def _thin_ticks(ax: Any) -> bool:
    """Drop ticks of the x axis until their labels no longer touch. Returns whether any went."""
    axis = ax.xaxis
    if ax.name == "3d" or not ax.axison or not axis.get_major_ticks(1)[0].label1.get_visible():
        return False
    ticks, widths = _shown_ticks(axis)
    places, step = _pixels_of(ax, ticks), 1
    for step in range(1, len(ticks) + 1):
        kept_widths, gaps = widths[::step], np.abs(np.diff(places[::step])) / ax.figure.dpi
        if (gaps >= (kept_widths[1:] + kept_widths[:-1]) / 2).all():
            break
    if step > 1:
        axis.set_major_locator(FixedLocator(list(ticks[::step])))
    return step > 1
