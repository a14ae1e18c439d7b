"""Save a study with its figures and report."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

from ..parallel.forks import meanwhile
from ..results.folder import SUMMARY, check_writable, write_folder
from ..results.results import Results, write_data

REPORT = "report.html"


def save_results(results: Results, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a results folder, whole or not at all.

    Parameters
    ----------
    results : Results
    folder : path
        Files in it that this package did not write are never touched.
    overwrite : bool, default=False
        Replace earlier results.

    Returns
    -------
    Path
        The report.
    """
    return write_results(results, Path(folder), overwrite, n_jobs=1)


def write_results(results: Results, folder: Path, overwrite: bool, n_jobs: int) -> Path:
    from .figures import draw_figures
    from .page import render_page

    def write(stage: Path) -> dict[str, Any]:
        summary, figures = draw_figures(
            results, stage / "figures", partial(write_data, results, stage), n_jobs
        )
        (stage / REPORT).write_text(render_page(results, figures), encoding="utf-8")
        return summary

    write_folder(folder, overwrite, write)
    return folder / REPORT


def check_output(folder: Path, overwrite: bool) -> None:
    """Refuse before a long study what `save_results` would refuse after it."""
    check_writable(
        folder, overwrite, [SUMMARY, REPORT, "edges.tsv", "predictions.tsv", "subjects.tsv"]
    )


def prepare_report() -> None:
    """Let the report's libraries, font and template load while the study is computed.

    The steps are small, since workers that finish during one have to wait for its end.
    """
    meanwhile(
        *_imports("matplotlib", "matplotlib.text", "matplotlib.axes", "matplotlib.figure"),
        *_imports("matplotlib.pyplot", "matplotlib.backends.backend_pdf", "..figures", "..page"),
        _load_font,
        _load_template,
        *_imports("nilearn.image", "nilearn.datasets", "nilearn.plotting"),
    )


def _imports(*names: str) -> list[Callable[[], Any]]:
    return [partial(import_module, name, __name__) for name in names]


def _load_font() -> None:
    from .fonts import font_settings

    font_settings()


def _load_template() -> None:
    from .page import template

    template()
