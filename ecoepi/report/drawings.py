"""A figure that has yet to be drawn, and how it is saved as PNG and PDF."""

import contextlib
import gc
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from ecoepi.report.style import SETTINGS
from ecoepi.study.grid import SLAB_POINTS
from ecoepi.study.study import Study


@dataclass(frozen=True)
class Drawing:
    """It can be sent to a worker."""

    name: str
    draw: Callable[[Study, Path], Figure]  # from a study and the folder of its results
    reads: tuple[str, ...]  # the rules whose results it shows


def save(drawing: Drawing, study: Study, results: Path, folder: Path) -> None:
    with matplotlib.style.context(["default", SETTINGS]), warnings.catch_warnings():
        # A letter that the font lacks is plain to see in the figure itself.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = drawing.draw(study, results)
        if engine := figure.get_layout_engine():
            # Left to itself, matplotlib would draw the figure twice for each file.
            figure.set_dpi(SETTINGS["savefig.dpi"])
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(folder / f"{drawing.name}.png")
        with _only_outlines_embedded():
            figure.savefig(folder / f"{drawing.name}.pdf", metadata={"CreationDate": None})
    if len(study.grid) > SLAB_POINTS:  # a large map would wait long for the collector
        figure.clear()
        gc.collect()


@contextlib.contextmanager
def _only_outlines_embedded() -> Iterator[None]:
    """A PDF has its letters already placed. Cutting down the font's tables for placing them would
    take a fifth of a figure's time, and matplotlib has no setting for it."""
    from fontTools.subset import Options

    options: Any = Options
    usual = getattr(options, "_drop_tables_default", [])
    options._drop_tables_default = [*usual, "GSUB", "GPOS", "GDEF", "MATH", "kern"]
    try:
        yield
    finally:
        options._drop_tables_default = usual
