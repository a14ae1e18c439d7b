"""Networks on the brain, through nilearn."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from ..utils.checks import Array
from .source import DIVERGING, Network, as_network, strongest

if TYPE_CHECKING:
    from nilearn.plotting.displays import OrthoProjector
    from nilearn.plotting.html_connectome import ConnectomeView


def _coordinates(network: Network) -> Array:
    if network.model.atlas_.coords is None:
        raise ValueError("The atlas has no coordinates to draw on a brain. Use plot_matrix.")
    return np.array(network.model.atlas_.coords)


def plot_connectome(
    source: Any, network: Any = None, *, n_edges: int | None = 40
) -> "OrthoProjector":
    """Draw a network's `n_edges` largest edges on the glass brain.

    Returns
    -------
    display
        Nilearn's display; its figure is `display.frame_axes.figure`.
    """
    shown = as_network(source, network)
    _coordinates(shown)
    display = empty_brain()
    draw_network(display, shown, n_edges)
    return display


class _BrainFigure(Figure):
    """Nilearn sets the limits itself, so its axes need not solve each outline for its extremes."""

    is_outlining = True

    def add_axes(self, *args: Any, **kwargs: Any) -> Any:
        axes: Any = super().add_axes(*args, **kwargs)
        if self.is_outlining:
            axes.add_patch = axes.add_artist
        return axes


def empty_brain() -> "OrthoProjector":
    from nilearn import plotting

    figure: Any = plt.figure(figsize=(9, 3.9), FigureClass=_BrainFigure)
    display = plotting.plot_glass_brain(
        None, display_mode="ortho", figure=figure, axes=(0.01, 0.17, 0.98, 0.74), alpha=0.35
    )
    figure.is_outlining = False
    for axes in figure.axes:
        del axes.add_patch
        # Hundreds of outlines draw far faster as one path for each style.
        alike = defaultdict(list)
        for patch in [patch for patch in axes.patches if isinstance(patch, PathPatch)]:
            path = (patch.get_transform() - axes.transData).transform_path(patch.get_path())
            alike[patch.get_edgecolor(), patch.get_linewidth()].append(path)
            patch.remove()
        for (colour, width), paths in alike.items():
            style = {"fill": False, "edgecolor": colour, "linewidth": width, "joinstyle": "round"}
            axes.add_artist(PathPatch(Path.make_compound_path(*paths), **style))
    return display


def draw_network(display: "OrthoProjector", shown: Network, n_edges: int | None = 40) -> list[Any]:
    """Return the artists that were added, so that the brain can be used again."""
    figure, (matrix, title) = display.frame_axes.figure, strongest(shown, n_edges)
    views, limit = [view.ax for view in display.axes.values()], np.abs(matrix).max() or 1.0
    before, added = {artist for view in views for artist in view.get_children()}, []
    if (linked := matrix.any(axis=0)).any():
        display.add_graph(
            matrix[np.ix_(linked, linked)],
            _coordinates(shown)[linked],
            node_color="#444444",
            node_size=7,
            edge_cmap=DIVERGING,
            edge_vmin=-limit,
            edge_vmax=limit,
            edge_kwargs={"linewidth": 1.8},
            colorbar=False,
        )
        scale = ScalarMappable(Normalize(-limit, limit), DIVERGING)
        added.append(
            figure.colorbar(
                scale, figure.add_axes((0.32, 0.135, 0.36, 0.03)), orientation="horizontal"
            ).ax
        )
        added[0].set_xlabel(shown.legend, fontsize=12)
        added[0].tick_params(labelsize=9)
    figure.suptitle(title, fontsize=13 if len(title) < 85 else 10)
    return added + [
        artist for view in views for artist in view.get_children() if artist not in before
    ]


def view_connectome(
    source: Any, network: Any = None, *, n_edges: int | None = 100
) -> "ConnectomeView":
    """Nilearn's interactive 3-D view of a network.

    Returns
    -------
    view
        Shows itself in a notebook, and has `open_in_browser` and `save_as_html`.
    """
    from html import escape

    from nilearn import plotting

    shown = as_network(source, network)
    matrix, title = strongest(shown, n_edges)
    title = escape(f"{title}. {shown.legend}.".replace(r"\$", "$"))
    return plotting.view_connectome(
        matrix,
        _coordinates(shown),
        edge_cmap=DIVERGING,
        node_color="gray",
        title=title,
        title_fontsize=12,
        colorbar_fontsize=14,
    )
