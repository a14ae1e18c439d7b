"""The report's glass brain: nilearn's outlines, without the seconds that its plotting takes."""

import json
from functools import cache
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from ..io.atlases.loading import TABLES
from ..plotting.brain import BRAIN_AREA, BRAIN_SIZE
from ..utils.checks import Array

_SHOWN_AXES = {"x": [1, 2], "y": [0, 2], "z": [0, 1]}


@cache
def _views() -> dict[str, Any]:
    return json.loads((TABLES / "glass_brain.json").read_text(encoding="utf-8"))["views"]


class GlassBrain:
    """As much of nilearn's `OrthoProjector` as `plotting.brain` draws with."""

    def __init__(self) -> None:
        # The three views stand side by side in one set of axes, each moved by its own offset.
        self.figure = Figure(BRAIN_SIZE)
        self.frame_axes = axes = self.figure.add_axes(BRAIN_AREA, aspect="equal")
        self.offsets, right = {}, 0.0
        for direction in _SHOWN_AXES:
            view = _views()[direction]
            (left, end), (bottom, top) = view["limits"]
            self.offsets[direction] = offset = np.array([right - left, -(bottom + top) / 2])
            for outline in view["outlines"]:
                path = Path(outline["vertices"] + offset, outline["codes"])
                style = {"edgecolor": outline["colour"], "linewidth": outline["width"]}
                axes.add_artist(PathPatch(path, fill=False, joinstyle="round", **style))
            for share, side in ((0.1, "L"), (0.9, "R")) if direction != "x" else ():
                axes.text(right + share * (end - left), 76, side, ha="center", fontsize=12)
            right += end - left
        axes.set(xlim=(0, right), ylim=(-96, 96))
        axes.set_axis_off()

    def _projected(self, coords: Array) -> Array:
        """(n, ..., 3) to (n * n_views, ..., 2), with each item's views together."""
        views = [coords[..., _SHOWN_AXES[d]] + at for d, at in self.offsets.items()]
        return np.concatenate(np.stack(views, axis=1))

    def add_markers(self, coords: Array, colours: Any, size: float, **style: Any) -> None:
        if not isinstance(colours, str):
            colours = np.repeat(colours, len(self.offsets), axis=0)
        x, y = self._projected(coords).T
        self.frame_axes.scatter(x, y, s=size, c=colours, zorder=3, **style)

    def add_graph(self, matrix: Array, coords: Array, **style: Any) -> None:
        """The strongest edges lie on top."""
        pairs = np.argwhere(np.tril(matrix))
        pairs = pairs[np.argsort(np.abs(matrix[*pairs.T]), kind="stable")]
        scale = Normalize(style["edge_vmin"], style["edge_vmax"])
        values = np.repeat(matrix[*pairs.T], len(self.offsets))
        colours = style["edge_cmap"](scale(values))
        segments = list(self._projected(coords[pairs]))
        lines = LineCollection(segments, colors=colours, **style["edge_kwargs"])
        self.frame_axes.add_collection(lines, autolim=False)
        self.add_markers(coords, style["node_color"], style["node_size"])
