"""Choose, draw and save a report's figures."""

import base64
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib import pyplot as plt

from .. import plotting
from ..plotting.brain import draw_network, empty_brain
from ..plotting.source import as_network
from ..results.results import Results
from .fonts import font_settings
from .helpers import share

_MOST_GROUPS = 6


class Picture(NamedTuple):
    name: str
    plot: Callable[..., Any]
    arguments: tuple[Any, ...] = ()
    is_papers: bool = False  # of the paper's networks, and not the tested ones


def _pictures(results: Results) -> Iterator[Picture]:
    summary, atlas = results.summary, results.connectivity.atlas_
    groups, scores = results.connectivity.groups_[:_MOST_GROUPS], summary["classification"]
    draw = plotting.plot_matrix if atlas.coords is None else plotting.plot_connectome
    for name, tests in summary["connections"].items():
        if tests["untestable"]:
            continue
        yield Picture(name, draw, (name,))
        if tests["n_fdr_edges"]:
            yield Picture(f"{name}_connectogram", plotting.plot_connectogram, (name,))
            yield Picture(f"{name}_regions", plotting.plot_regions, (name,))
        if tests["n_fdr_edges"] and "leading_edges" in results.tables:
            yield Picture(f"{name}_distributions", plotting.plot_distributions, (name,))
        if tests["n_network_pairs_tested"]:
            prefix = "" if name == "direct" else f"{name}_"
            yield Picture(f"{prefix}network_summary", plotting.plot_network_summary, (name,))
    pairs: list[Any] = [tuple(sorted(groups, key=lambda g: str(g) != scores["positive_group"]))]
    if len(groups) > 2:
        tested = (summary["inference"] or {}).get("contrasts", [])
        pairs = [tuple(c["groups"]) for c in tested] or [(g, groups[0]) for g in groups[1:]]
    if atlas.coords is not None:
        for i, pair in enumerate(pairs[:_MOST_GROUPS], 1):
            yield Picture(f"differential_{i}", draw, (pair,), is_papers=True)
    yield Picture("matrix", plotting.plot_matrix, (pairs[0],), is_papers=True)
    yield Picture("shared", draw, ("shared",))
    for i, group in enumerate(groups, 1):
        yield Picture(f"group_{i}", draw, (group,), is_papers=True)
    for name, plot, applies in (
        ("accuracy", plotting.plot_accuracy, True),
        ("roc", plotting.plot_roc, scores["auc"] is not None),
        ("sites", plotting.plot_sites, scores["sites"]),
        ("motion", plotting.plot_motion, summary["motion"]),
        ("weights", plotting.plot_weights, results.connectivity.knowledge_ is not None),
        ("path", plotting.plot_path, True),
    ):
        if applies:
            yield Picture(name, plot)


def draw_figures(results: Results, folder: Path) -> dict[str, dict[str, str]]:
    """Save each figure as PDF and PNG; return its title and its PNG as base64."""
    folder.mkdir()
    pictures = list(_pictures(results))
    # The brains go first, and so to one process, which draws their outline once.
    ordered = sorted(pictures, key=lambda picture: picture.plot is not plotting.plot_connectome)
    try:
        titles = share(partial(_save, folder), results, ordered)
    finally:
        _brain.cache_clear()
    title_of = {picture.name: title for picture, title in zip(ordered, titles, strict=True)}
    return {
        name: {
            "title": title_of[name],
            "data": base64.b64encode((folder / f"{name}.png").read_bytes()).decode(),
        }
        for name, *_ in pictures
    }


@contextmanager
def _style() -> Iterator[None]:
    with plt.ioff(), plt.rc_context(font_settings()), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        yield


@cache
def _brain(thread: int) -> Any:
    display = empty_brain()
    plt.close(display.frame_axes.figure)
    return display


def warm_up() -> None:
    with _style():
        _brain(threading.get_ident())


def _save(folder: Path, results: Results, picture: Picture) -> str:
    """Return the figure's title."""
    source, added = results.classifier if picture.is_papers else results, []
    with _style():
        if picture.plot is plotting.plot_connectome:
            display = _brain(threading.get_ident())
            figure = display.frame_axes.figure
            added = draw_network(display, as_network(source, *picture.arguments))
        else:
            figure = picture.plot(source, *picture.arguments)
            plt.close(figure)
        if results.summary["simulated"]:
            added.append(figure.text(0.005, 0.005, "Simulated data", color="0.4", fontsize=7))
        # Laid out once, where each savefig would first draw everything to do so.
        figure.set_dpi(150)
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(folder / f"{picture.name}.png", dpi=150, pil_kwargs={"compress_level": 3})
        figure.savefig(folder / f"{picture.name}.pdf", dpi=300, metadata={"CreationDate": None})
    for artist in added:
        artist.remove()
    return figure.get_suptitle()
