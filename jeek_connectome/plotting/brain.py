"""Networks on the brain, through nilearn."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from ..results.answers import is_exploratory
from ..settings import SIGNIFICANCE
from ..utils.checks import Array, check_choice
from ..utils.docstrings import fill_doc
from .source import EDGE_COLOURS, Network, as_network, main_rows, opened, strongest, z_scale

if TYPE_CHECKING:
    from nilearn.plotting.displays import OrthoProjector
    from nilearn.plotting.html_connectome import ConnectomeView

BRAIN_SIZE = (9, 3.9)  # inches
BRAIN_AREA = (0.01, 0.17, 0.98, 0.74)  # of the figure: left, bottom, width and height


def _coordinates(network: Network) -> Array:
    if network.atlas.coords is None:
        raise ValueError("The atlas has no coordinates to draw on a brain. Use plot_matrix.")
    return np.array(network.atlas.coords)


@fill_doc
def plot_connectome(
    source: Any, network: Any = None, *, n_edges: int | None = 40
) -> "OrthoProjector":
    """Draw a network's `n_edges` largest edges on the glass brain.

    Parameters
    ----------
    %(source/network, network, n_edges)s

    Returns
    -------
    display
        Nilearn's display; its figure is `display.frame_axes.figure`.
    """
    shown = as_network(source, network)
    _coordinates(shown)
    display = _empty_brain()
    draw_network(display, shown, n_edges)
    return display


def _empty_brain() -> "OrthoProjector":
    from nilearn import plotting

    figure = plt.figure(figsize=BRAIN_SIZE)
    return plotting.plot_glass_brain(
        None, display_mode="ortho", figure=figure, axes=BRAIN_AREA, alpha=0.35
    )


def draw_network(display: Any, shown: Network, n_edges: int | None = 40) -> None:
    matrix, title = strongest(shown, n_edges)
    limit = np.abs(matrix).max() or 1.0
    if (linked := matrix.any(axis=0)).any():
        display.add_graph(
            matrix[np.ix_(linked, linked)],
            _coordinates(shown)[linked],
            node_color="#444444",
            node_size=7,
            edge_cmap=EDGE_COLOURS,
            edge_vmin=-limit,
            edge_vmax=limit,
            edge_kwargs={"linewidth": 1.8},
            colorbar=False,
        )
        scale = ScalarMappable(Normalize(-limit, limit), EDGE_COLOURS)
        _add_scale(display, scale, shown.legend).set_xlim(-limit * shown.is_signed, limit)
    display.frame_axes.figure.suptitle(title, fontsize=_size_to_fit(title, 13))


def _size_to_fit(line: str, most: float) -> float:
    """A letter is about 0.56 times as wide as the font's size, and an inch has 72 points."""
    return min(most, 72 * BRAIN_SIZE[0] / (0.56 * len(line)))


def _add_scale(display: Any, scale: ScalarMappable, legend: str) -> Axes:
    figure = display.frame_axes.figure
    bar = figure.colorbar(
        scale, figure.add_axes((0.32, 0.135, 0.36, 0.03)), orientation="horizontal"
    )
    bar.ax.set_xlabel(legend, fontsize=_size_to_fit(legend, 12))
    bar.ax.tick_params(labelsize=9)
    bar.ax.locator_params(nbins=5)
    return bar.ax


@fill_doc
def plot_region_tests(source: Any, connection: str = "direct") -> "OrthoProjector":
    """Draw each region's test over its "direct" or "total" edges, on the glass brain.

    The regions that pass family-wise are large and ringed.

    Parameters
    ----------
    %(source/study, connection)s
    """
    check_choice("connection", connection, ("direct", "total"))
    display = _empty_brain()
    draw_region_tests(display, opened(source), connection)
    return display


def draw_region_tests(display: Any, results: Any, connection: str) -> None:
    if (tests := getattr(results, "tables", {}).get(f"{connection}_regions")) is None:
        raise ValueError(f"These are not results in which regions' {connection} edges were tested.")
    tests = main_rows(tests).dropna(subset="z").sort_values("z")
    coords, passed = _coordinates(as_network(results, connection)), tests["p_fwe"] <= SIGNIFICANCE
    scale = z_scale(tests["z"].max())
    for rows, size, ring in ((tests[~passed], 12, "0.7"), (tests[passed], 70, "black")):
        if len(rows):
            colours = scale.to_rgba(rows["z"].to_numpy())
            display.add_markers(
                coords[rows["index"]], colours, size, edgecolors=ring, linewidths=0.6
            )
    _add_scale(display, scale, "z of the region, over all of its edges")
    title = f"Regions by their {connection} connections: "
    title += f"{passed.sum()} of {len(tests)} passed family-wise"
    title += " (exploratory)" * is_exploratory(results.summary)
    display.frame_axes.figure.suptitle(title, fontsize=_size_to_fit(title, 13))


@fill_doc
def view_connectome(
    source: Any, network: Any = None, *, n_edges: int | None = 100
) -> "ConnectomeView":
    """Nilearn's interactive 3-D view of a network.

    Parameters
    ----------
    %(source/network, network, n_edges)s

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
        edge_cmap=EDGE_COLOURS,
        node_color="gray",
        title=title,
        title_fontsize=12,
        colorbar_fontsize=14,
    )
