"""A figure that has yet to be drawn, and how it is drawn and saved as PNG and PDF."""

import contextlib
import gc
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from ecoepi.figures.style import SETTINGS
from ecoepi.stores.outputs import InFolder, Outputs
from ecoepi.study.points import SLAB_POINTS
from ecoepi.study.study import Study


@dataclass(frozen=True)
class Drawing:
    """A figure's name and the function that draws it. It can be sent to a worker."""

    name: str
    draw: Callable[[Study, Outputs], Figure]
    reads: tuple[str, ...]  # the rules whose results it shows
    titled: bool = False  # whether it shows the model's title, or only its name


@contextlib.contextmanager
def own_style() -> Iterator[None]:
    """Set the user's matplotlib settings aside, and put them back afterwards."""
    with matplotlib.style.context(["default", SETTINGS]), warnings.catch_warnings():
        # A letter that the font lacks is plain to see in the figure itself.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def draw(drawing: Drawing, study: Study, outputs: Outputs) -> Figure:
    if not drawing.titled:
        untitled = study.model.file.model_copy(update={"title": ""})
        study = replace(study, model=replace(study.model, file=untitled))
    with own_style():
        return drawing.draw(study, outputs)


def save(drawing: Drawing, study: Study, results: Path, folder: Path) -> None:
    figure = draw(drawing, study, InFolder(results))
    with own_style():
        # The panels are in place. Left to itself, matplotlib would lay them out for each file.
        figure.set_layout_engine(None)
        figure.savefig(folder / f"{drawing.name}.png", pil_kwargs={"compress_level": 4})
        with _only_outlines_embedded():
            figure.savefig(folder / f"{drawing.name}.pdf", dpi=300, metadata={"CreationDate": None})
    if len(study.grid) > SLAB_POINTS:  # free a large map's memory before the next is drawn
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
