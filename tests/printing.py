"""What a figure must satisfy to be printed."""

from io import BytesIO
from itertools import combinations

from matplotlib.text import Annotation, Text
from pypdf import PdfReader

SLACK = 1 / 72  # inches by which the boxes of two texts may overlap, as they are not all ink


def texts_of(figure):
    """Return the texts that are drawn, each with its box in inches."""
    drawn, draw = [], Text.draw

    def noting(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            box = Text.get_window_extent(text, renderer)
            drawn.append((text, box.transformed(figure.dpi_scale_trans.inverted())))

    figure.set_layout_engine(None)  # as when the workflow saves it
    Text.draw = noting
    try:
        figure.draw(figure.canvas.get_renderer())
    finally:
        Text.draw = draw
    return drawn


def assert_printable(figure):
    width, height = figure.get_size_inches()
    assert width in (3.5, 7.0) and height < 10
    texts = texts_of(figure)
    for text, box in texts:
        assert text.get_fontsize() >= (8.6 if "_{" in text.get_text() else 7.5), text
        assert box.x0 >= 0 and box.x1 <= width and box.y0 >= 0 and box.y1 <= height, (text, box)
    flat = [pair for pair in texts if pair[0].get_rotation() % 90 == 0]
    for (first, box), (second, other) in combinations(flat, 2):
        assert not box.padded(-SLACK).overlaps(other), (first, second)
    for ax in figure.axes:
        assert max(ax.bbox.size / figure.dpi) > 0.7
        for text in ax.texts:
            box = Text.get_window_extent(text) if isinstance(text, Annotation) else None
            box = box or text.get_window_extent()
            assert all(ax.bbox.padded(1).contains(*corner) for corner in box.corners()), text


def assert_vector_with_fonts(figure):
    figure.savefig(file := BytesIO(), format="pdf")
    [page] = PdfReader(file).pages
    assert not page.images
    for font in page["/Resources"]["/Font"].values():
        [inner] = font.get_object()["/DescendantFonts"]
        assert "/FontFile2" in inner.get_object()["/FontDescriptor"]
