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
    summary, paper = results.summary, results.classifier
    atlas, groups = results.connectivity.atlas_, results.connectivity.groups_[:_MOST_GROUPS]
    draw = plotting.plot_matrix if atlas.coords is None else plotting.plot_connectome
    for name, tests in summary["connections"].items():
        if tests["untestable"]:
            continue
        yield name, draw(results, name)
        if tests["n_fdr_edges"]:
            yield f"{name}_connectogram", plotting.plot_connectogram(results, name)
            yield f"{name}_regions", plotting.plot_regions(results, name)
        if tests["n_fdr_edges"] and "leading_edges" in results.tables:
            yield f"{name}_distributions", plotting.plot_distributions(results, name)
        if tests["n_network_pairs_tested"]:
            yield _summary_name(name), plotting.plot_network_summary(results, name)
    pairs: list[Any] = [
        tuple(sorted(groups, key=lambda g: str(g) != summary["classification"]["positive_group"]))
    ]
    if len(groups) > 2:
        tested = (summary["inference"] or {}).get("contrasts", [])
        pairs = [tuple(c["groups"]) for c in tested] or [(g, groups[0]) for g in groups[1:]]
    if atlas.coords is not None:
        for i, pair in enumerate(pairs[:_MOST_GROUPS], 1):
            yield f"differential_{i}", draw(paper, pair)
    yield "matrix", plotting.plot_matrix(paper, pairs[0])
    yield "shared", draw(results, "shared")
    for i, group in enumerate(groups, 1):
        yield f"group_{i}", draw(paper, group)
    yield "accuracy", plotting.plot_accuracy(results)
    if summary["classification"]["auc"] is not None:
        yield "roc", plotting.plot_roc(results)
    if summary["classification"]["sites"]:
        yield "sites", plotting.plot_sites(results)
    if summary["motion"]:
        yield "motion", plotting.plot_motion(results)
    if results.connectivity.knowledge_ is not None:
        yield "weights", plotting.plot_weights(results)
    yield "path", plotting.plot_path(results)


def _summary_name(connection: str) -> str:
    return "network_summary" if connection == "direct" else f"{connection}_network_summary"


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
