"""Where a network's edges lie, and how they follow head motion."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..utils.checks import Array
from ..utils.docstrings import fill_doc
from .source import (
    COLOURS,
    EDGE_COLOURS,
    as_network,
    network_name,
    new_figure,
    opened,
    strongest,
    text,
)

_MOST_NAMES = 90  # that fit around the connectogram


@fill_doc
def plot_connectogram(source: Any, network: Any = None, *, n_edges: int | None = 300) -> Figure:
    """Draw a network's `n_edges` largest edges in a circle, with the regions ordered by network.

    Parameters
    ----------
    %(source/network, network, n_edges)s
    """
    shown = as_network(source, network)
    atlas, (matrix, title) = shown.atlas, strongest(shown, n_edges)
    networks = np.array(atlas.networks or [""] * len(atlas))
    order = np.argsort(networks, kind="stable")
    names, blocks = np.unique(networks[order], return_inverse=True)
    gap = len(atlas) / 70 * (len(names) > 1)
    angles = np.empty(len(atlas))
    angles[order] = (
        2 * np.pi * (np.arange(len(atlas)) + gap * blocks) / (len(atlas) + gap * len(names))
    )
    points = np.column_stack([np.sin(angles), np.cos(angles)])
    figure, axis = new_figure(6.4, 6.4, title)
    first, second = np.nonzero(np.tril(matrix))
    weakest_first = np.argsort(np.abs(matrix[first, second]))
    first, second = first[weakest_first], second[weakest_first]
    limit = np.abs(matrix).max() or 1.0
    lines = LineCollection(
        list(_chords(points[first], points[second])),
        array=matrix[first, second],
        cmap=EDGE_COLOURS,
        norm=Normalize(-limit, limit),
        linewidths=1.6 if len(first) < 60 else 0.7,
    )
    axis.add_collection(lines)
    shades = [("0.25", "0.65")[block % 2] for block in blocks]
    axis.scatter(
        *(1.02 * points[order]).T,
        s=12,
        c=shades,
        marker="s" if len(atlas) > 60 else "o",
        linewidths=0,
    )
    if len(names) > 1:
        for block, name in enumerate(names):
            _label_outwards(axis, angles[order][blocks == block].mean(), network_name(name))
    else:
        for region in _with_room_for_a_name(np.abs(matrix).sum(axis=0)):
            _label_outwards(axis, angles[region], text(atlas.names[region], 18))
    axis.set(xlim=(-1.6, 1.6), ylim=(-1.6, 1.6), aspect="equal")
    axis.set_axis_off()
    bar = figure.colorbar(lines, orientation="horizontal", shrink=0.5, pad=0, aspect=30)
    bar.set_label(shown.legend, fontsize=9)
    bar.ax.set_xlim(-limit * shown.is_signed, limit)
    return figure


def _with_room_for_a_name(strengths: Array) -> list[int]:
    """All regions if they are few; else those with edges, of which the strongest go first."""
    n_regions = len(strengths)
    if n_regions <= _MOST_NAMES:
        return list(range(n_regions))
    named: list[int] = []
    for region in np.argsort(-strengths, kind="stable")[: np.count_nonzero(strengths)]:
        steps = np.abs(region - np.array(named))
        if (np.minimum(steps, n_regions - steps) >= n_regions / _MOST_NAMES).all():
            named.append(int(region))
    return named


def _chords(starts: Array, ends: Array) -> Array:
    """Curves between points on the unit circle, which bend further inwards the longer they are."""
    along = np.linspace(0, 1, 25)[:, None]
    reach = 1 - np.linalg.norm(starts - ends, axis=1, keepdims=True) / 2
    starts, bends, ends = (x[:, None] for x in (starts, 0.4 * reach * (starts + ends), ends))
    return (1 - along) ** 2 * starts + 2 * along * (1 - along) * bends + along**2 * ends


def _label_outwards(axis: Any, angle: float, label: str) -> None:
    is_right = angle < np.pi
    axis.text(
        1.07 * np.sin(angle),
        1.07 * np.cos(angle),
        textwrap.fill(label, 13, break_long_words=False),
        rotation=(90 if is_right else 270) - np.degrees(angle),
        rotation_mode="anchor",
        ha="left" if is_right else "right",
        va="center",
        fontsize=8,
    )


@fill_doc
def plot_regions(source: Any, network: Any = None, *, n_regions: int = 15) -> Figure:
    """Draw the regions that hold most of a network's edges, counting each sign apart.

    Parameters
    ----------
    %(source/network, network)s
    n_regions : int, default=15
        How many regions to draw.
    """
    shown = as_network(source, network)
    counts = np.array([(shown.matrix > 0).sum(axis=1), (shown.matrix < 0).sum(axis=1)])
    order = np.lexsort((-np.abs(shown.matrix).sum(axis=1), -counts.sum(axis=0)))
    totals = counts.sum(axis=0)
    order = order[totals[order] > (totals.max() > 1)][:n_regions]  # one edge makes no hub
    what = "the regions with most edges" if len(order) else "no edges"
    figure, axis = new_figure(6.4, 2 + 0.3 * len(order), f"{shown.title}: {what}")
    axis.set_visible(len(order) > 0)
    places, (positive, negative) = np.arange(len(order)), counts[:, order]
    axis.barh(places, positive, color="#B2182B")
    axis.barh(places, negative, left=positive, color="#2166AC")
    names = [textwrap.fill(text(shown.atlas.names[i], 64), 40) for i in order]
    axis.set_yticks(places, names, fontsize=8)
    axis.set(
        xlabel=textwrap.fill(f"Edges ({shown.legend.rpartition(': ')[2]})", 48),
        ylim=(max(len(order), 1) - 0.5, -0.5),
    )
    axis.locator_params(axis="x", integer=True)
    return figure


@fill_doc
def plot_motion(source: Any) -> Figure:
    """Draw each edge's correlation with head motion across subjects, against the edge's length.

    Parameters
    ----------
    %(source/study)s
    """
    if (table := getattr(opened(source), "tables", {}).get("motion")) is None:
        raise ValueError("These results have no motion. Run the study with `motion`.")
    names = [name for name in ("direct", "total") if f"r_{name}" in table]
    figure, axes = new_figure(8.5, 3.5, "How edges follow head motion", len(names), sharey=True)
    axes = np.ravel(axes)
    for axis, name in zip(axes, names, strict=True):
        rows = table.dropna(subset=f"r_{name}")
        if "length_mm" in rows:
            axis.plot(
                rows["length_mm"],
                rows[f"r_{name}"],
                ".",
                color="0.6",
                markersize=1.5,
                rasterized=True,
            )
            bins = pd.qcut(rows["length_mm"], min(15, len(rows)), duplicates="drop")
            means = rows[["length_mm", f"r_{name}"]].groupby(bins, observed=True).mean()
            axis.plot(*means.to_numpy().T, color=COLOURS[1], linewidth=2)
        else:
            axis.hist(rows[f"r_{name}"], 40, orientation="horizontal", color="0.6")
        axis.axhline(0, color="black", linewidth=0.6)
        axis.set(
            title=f"{name.capitalize()} connections" * (len(names) > 1),
            xlabel="Length (mm)" if "length_mm" in rows else "Edges",
        )
    axes[0].set_ylabel("Correlation with motion")
    return figure
