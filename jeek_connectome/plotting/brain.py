"""Networks on the brain, through nilearn."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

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
    from nilearn import plotting

    shown = as_network(source, network)
    coords = _coordinates(shown)
    matrix, title = strongest(shown, n_edges)
    limit = np.abs(matrix).max() or 1.0
    figure = plt.figure(figsize=(9, 3.9))
    display = plotting.plot_glass_brain(
        None, display_mode="ortho", figure=figure, axes=(0.01, 0.17, 0.98, 0.74), alpha=0.35
    )
    if (linked := matrix.any(axis=0)).any():
        display.add_graph(
            matrix[np.ix_(linked, linked)],
            coords[linked],
            node_color="#444444",
            node_size=7,
            edge_cmap=DIVERGING,
            edge_vmin=-limit,
            edge_vmax=limit,
            edge_kwargs={"linewidth": 1.8},
            colorbar=False,
        )
        scale = ScalarMappable(Normalize(-limit, limit), DIVERGING)
        bar = figure.colorbar(
            scale, figure.add_axes((0.32, 0.135, 0.36, 0.03)), orientation="horizontal"
        )
        bar.set_label(shown.legend, fontsize=12)
        bar.ax.tick_params(labelsize=9)
    figure.suptitle(title, fontsize=13 if len(title) < 85 else 10)
    return display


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
