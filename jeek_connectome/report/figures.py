"""Choose, draw and save a report's figures."""

import base64
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matplotlib import pyplot as plt

from .. import plotting
from ..results.results import Results

_MOST_GROUPS = 6


def _figures(results: Results) -> Iterator[tuple[str, Any]]:
    atlas, groups = results.connectivity.atlas_, results.connectivity.groups_[:_MOST_GROUPS]
    draw = plotting.plot_matrix if atlas.coords is None else plotting.plot_connectome
    pairs: list[Any] = [None]
    if len(groups) > 2:
        tested = (results.summary["inference"] or {}).get("contrasts", [])
        pairs = [tuple(c["groups"]) for c in tested] or [(g, groups[0]) for g in groups[1:]]
    if atlas.coords is not None:
        for i, pair in enumerate(pairs[:_MOST_GROUPS], 1):
            yield f"differential_{i}", draw(results, pair)
    yield "matrix", plotting.plot_matrix(results, pairs[0])
    if any(atlas.networks or ()):
        yield "network_summary", plotting.plot_network_summary(results, pairs[0])
    yield "shared", draw(results, "shared")
    for i, group in enumerate(groups, 1):
        yield f"group_{i}", draw(results, group)
    yield "accuracy", plotting.plot_accuracy(results)
    yield "roc", plotting.plot_roc(results)
    if results.summary["classification"]["sites"]:
        yield "sites", plotting.plot_sites(results)
    if results.connectivity.knowledge_ is not None:
        yield "weights", plotting.plot_weights(results)
    yield "path", plotting.plot_path(results)


def draw_figures(results: Results, folder: Path) -> dict[str, dict[str, str]]:
    """Save each figure as PDF and PNG; return its title and its PNG as base64."""
    folder.mkdir()
    drawn = {}
    # Journals ask for embedded TrueType fonts.
    with plt.ioff(), plt.rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        for name, picture in _figures(results):
            figure = picture.frame_axes.figure if hasattr(picture, "frame_axes") else picture
            if results.summary["simulated"]:
                figure.text(0.005, 0.005, "Simulated data", color="0.4", fontsize=7)
            figure.savefig(folder / f"{name}.png", dpi=150)
            figure.set_layout_engine("none")
            figure.savefig(folder / f"{name}.pdf", dpi=300, metadata={"CreationDate": None})
            data = base64.b64encode((folder / f"{name}.png").read_bytes()).decode()
            drawn[name] = {"title": figure.get_suptitle(), "data": data}
            plt.close(figure)
    return drawn
