"""Save a figure as PNG and PDF, with no text measured more often than it must be."""

from collections.abc import Iterator
from pathlib import Path

from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

_DPI = 150


def export(figure: Figure, stem: Path) -> None:
    """The figure keeps the layout that it gets here."""
    canvas = FigureCanvasAgg(figure)
    figure.set_dpi(_DPI)
    # Until a label or title is pinned, even an empty one, each drawing measures all ticks for it.
    for axes in figure.axes:
        if not (axes.get_title() or axes.get_title("left") or axes.get_title("right")):
            axes.set_title("", y=1)
    for axis in _axes(figure):
        if not axis.get_label_text():
            _pin_label(axis)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    canvas.draw()
    image = Image.frombuffer("RGBA", canvas.get_width_height(physical=True), canvas.buffer_rgba())
    image.convert("RGB").save(f"{stem}.png", compress_level=3, dpi=(_DPI, _DPI))
    for axis in _axes(figure):
        _pin_label(axis)
    figure.savefig(f"{stem}.pdf", dpi=2 * _DPI, metadata={"CreationDate": None})


def _axes(figure: Figure) -> Iterator[Axis]:
    return (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis))


def _pin_label(axis: Axis) -> None:
    to_axes = axis.label.get_transform() - axis.axes.transAxes
    axis.set_label_coords(*to_axes.transform(axis.label.get_position()))
