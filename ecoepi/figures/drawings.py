"""A figure that has yet to be drawn, and how it is drawn and saved as PNG and PDF."""

import contextlib
import gc
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import matplotlib.style
from matplotlib.figure import Figure

from ecoepi.figures.style import SETTINGS
from ecoepi.io.outputs import InFolder, Outputs
from ecoepi.io.slabs import SLAB_POINTS
from ecoepi.study.study import Study


@dataclass(frozen=True)
class Drawing:
    """A figure's name and the function that draws it. It can be sent to a worker."""

    name: str
    draw: Callable[[Study, Outputs], Figure]
    reads: tuple[str, ...]  # the outputs that it shows; it is drawn again only if they change
    has_claims: bool = False  # whether it shows what the theorems conclude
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
        figure.savefig(folder / f"{drawing.name}.pdf", dpi=300, metadata={"CreationDate": None})
    if len(study.grid) > SLAB_POINTS:  # free a large map's memory before the next is drawn
        figure.clear()
        gc.collect()
