"""Choose, draw and save a report's figures."""

import base64
import warnings
from collections import ChainMap
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib import pyplot as plt

from .. import plotting
from ..parallel.forks import can_fork
from ..parallel.garbage import collector_paused
from ..parallel.tasks import parallel_map
from ..plotting.brain import draw_network, empty_brain
from ..plotting.source import as_network
from ..results.results import Results
from .export import export
from .fonts import font_settings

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


def draw_figures(
    results: Results, folder: Path, beside: Callable[[], Any], n_jobs: int
) -> tuple[Any, dict[str, dict[str, str]]]:
    """Save each figure as PDF and PNG, while `beside` runs.

    Return its result, and each figure's title and its PNG as base64.
    """
    folder.mkdir()
    pictures = list(_pictures(results))
    # The brains make one task, which draws their outline once.
    brains = [picture for picture in pictures if picture.plot is plotting.plot_connectome]
    parts = [brains, *([picture] for picture in pictures if picture not in brains)]
    tasks: list[Callable[[], Any]] = [
        beside,
        *(partial(_draw, folder, results, part) for part in parts),
    ]
    with collector_paused(), plt.ioff(), plt.rc_context(font_settings()), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        # Matplotlib cannot draw in several threads.
        result, *drawn = parallel_map(_run, None, tasks, n_jobs if can_fork() else 1)
    titles = ChainMap(*drawn)
    return result, {
        name: {
            "title": titles[name],
            "data": base64.b64encode((folder / f"{name}.png").read_bytes()).decode(),
        }
        for name, *_ in pictures
    }


def _run(_: None, task: Callable[[], Any]) -> Any:
    return task()


def _draw(folder: Path, results: Results, pictures: list[Picture]) -> dict[str, str]:
    """Return the figures' titles."""
    titles, brain = {}, cache(empty_brain)
    for name, plot, arguments, is_papers in pictures:
        source, added = results.classifier if is_papers else results, []
        if plot is plotting.plot_connectome:
            figure = brain().frame_axes.figure
            added = draw_network(brain(), as_network(source, *arguments))
        else:
            figure = plot(source, *arguments)
        plt.close(figure)
        if results.summary["simulated"]:
            added.append(figure.text(0.005, 0.005, "Simulated data", color="0.4", fontsize=7))
        export(figure, folder / name)
        titles[name] = figure.get_suptitle()
        for artist in added:
            artist.remove()
    return titles
