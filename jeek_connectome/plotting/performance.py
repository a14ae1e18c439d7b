"""How well held-out subjects are predicted."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.metrics import roc_curve

from ..evaluation.controls import LABELS, MODEL, distinct_controls
from ..evaluation.crossvalidation import Evaluation, EvaluationSummary
from ..prediction.metrics import Scores
from ..results.results import Results
from ..utils.docstrings import fill_doc
from .source import COLOURS, group_name, new_figure, opened, text

_MOST_SITES = 28
_NO_SITES = "These results have no sites. Run the study with `site`."


def _as_evaluation(source: Any) -> Evaluation:
    source = opened(source)
    if isinstance(source, Results):
        summary, tables = source.summary, source.tables
        if scores := summary["classification"] or summary["regression"]:
            return Evaluation(scores, tables["predictions"], tables["control_predictions"])
    if not isinstance(source, Evaluation):
        raise ValueError(
            "This plot needs held-out predictions: pass what evaluate or run_study returned."
        )
    return source


def _mean_roc(predictions: pd.DataFrame, group: str, grid: Any) -> Any:
    """The folds' curves averaged, as the AUC is."""
    table = predictions.assign(truth=predictions["group"].astype(str) == group)
    parts = [part for _, part in table.groupby("fold") if part["truth"].nunique() == 2]
    curves = [np.interp(grid, *roc_curve(p["truth"], p[f"probability_{group}"])[:2]) for p in parts]
    return np.average(
        curves, axis=0, weights=[p["truth"].sum() * (~p["truth"]).sum() for p in parts]
    )


@fill_doc
def plot_roc(source: Any) -> Figure:
    """Draw ROC curves of the model and its controls; with more than two groups, one per group.

    Parameters
    ----------
    %(source/prediction)s
    """
    result = _as_evaluation(source := opened(source))
    if "auc" not in result.summary:
        raise ValueError("A score has no ROC curve. Use plot_predictions.")
    if result.summary["auc"] is None:
        raise ValueError("No fold holds subjects of every group, so there is no ROC curve.")
    groups = sorted(set(result.predictions["group"].astype(str)))
    for variable in source.summary["variables"] if isinstance(source, Results) else ():
        if sorted(variable["levels"]) == sorted(groups):
            groups = variable["levels"][::-1]  # for the colours that they have as dots
    if len(groups) > 2:
        title = "ROC curves, each group against the rest"
        curves = [(group_name(group), result.predictions, group) for group in groups]
    else:
        positive = result.summary["positive_group"]
        title = f"ROC curves for {group_name(positive)}, averaged over folds"
        tables = {MODEL: result.predictions} | dict(
            list(result.control_predictions.groupby("model", sort=False))
        )
        scores = {MODEL: result.summary, **distinct_controls(result.summary)}
        curves = [
            (f"{LABELS[name]} (AUC {scores[name]['auc']:.2f})", table, positive)
            for name, table in tables.items()
            if name != "majority" and name in scores
        ]
    figure, axis = new_figure(5.4, 5, title)
    grid, lines = np.linspace(0, 1, 201), []
    for i, (_, table, group) in enumerate(curves):
        is_main = i == 0 or len(groups) > 2
        style = (
            {"linewidth": 2.2, "zorder": 3} if is_main else {"linewidth": 1.1, "linestyle": "--"}
        )
        lines += axis.plot(
            [0, *grid],
            [0, *_mean_roc(table, group, grid)],
            color=COLOURS[i % len(COLOURS)],
            **style,
        )
    axis.plot([0, 1], [0, 1], ":", color="0.6")
    axis.set(xlabel="1 - specificity", ylabel="Sensitivity", aspect="equal")
    axis.legend(
        lines, [label for label, _, _ in curves], frameon=False, fontsize=9, loc="lower right"
    )
    return figure


def _dot_plot(
    rows: list[tuple[str, Scores]], title: str, summary: EvaluationSummary | None
) -> Figure:
    """The lines of chance come from `summary`'s controls."""
    controls = summary["controls"] if summary else {}
    if "auc" in rows[0][1]:
        majority = controls.get("majority", {}).get("accuracy")
        panels = [("accuracy", "Accuracy", majority), ("auc", "AUC", 0.5)]
    else:
        is_adjusted = "confounds_only" in controls or summary is None
        panels = [("added_r", "r beyond the confounds" if is_adjusted else "r", 0)]
        panels += [("mae", "Mean absolute error", controls.get("mean", {}).get("mae"))]
    figure, axes = new_figure(6.4, 1.4 + 0.27 * len(rows), title, 2, sharey=True)
    for axis, (metric, label, chance) in zip(axes, panels, strict=True):
        known = [i for i, (_, scores) in enumerate(rows) if scores.get(metric) is not None]
        colours = [COLOURS[0] if rows[i][0] == LABELS[MODEL] else "0.35" for i in known]
        ends = [rows[i][1]["intervals"].get(metric, [np.nan] * 2) for i in known]
        axis.hlines(known, *np.reshape(ends, (-1, 2)).T, colors=colours, linewidth=1.3)
        axis.scatter([rows[i][1].get(metric) for i in known], known, c=colours, zorder=2)
        if chance is not None:
            axis.axvline(chance, color="0.6", linestyle=":")
        axis.set_xlabel(f"{label}\n(95% interval)")
    axes[0].set_yticks(range(len(rows)), [name for name, _ in rows])
    axes[0].set_ylim(len(rows) - 0.5, -0.5)
    return figure


@fill_doc
def plot_accuracy(source: Any) -> Figure:
    """Draw the accuracy and AUC, or a score's r and error, beside those of the controls.

    Parameters
    ----------
    %(source/prediction)s
    """
    summary = _as_evaluation(source).summary
    rows = [
        (LABELS[name], scores)
        for name, scores in {MODEL: summary, **distinct_controls(summary)}.items()
    ]
    return _dot_plot(rows, "Held-out subjects, on the same folds", summary)


@fill_doc
def plot_sites(source: Any) -> Figure:
    """Draw the accuracy and AUC, or a score's r and error, at each site.

    Parameters
    ----------
    %(source/prediction)s
    """
    sites = _as_evaluation(source).summary["sites"]
    if not sites:
        raise ValueError(_NO_SITES)
    ordered = sorted(sites.items(), key=lambda site: -site[1]["n_subjects"])
    rows = [(f"{text(name)} (n = {scores['n_subjects']})", scores) for name, scores in ordered]
    return _dot_plot(rows, "Held-out subjects at each site", None)


@fill_doc
def plot_predictions(source: Any, *, by_site: bool = False) -> Figure:
    """Draw the predicted score against the observed one: for everyone, or in a panel per site.

    Parameters
    ----------
    %(source/prediction)s
    by_site : bool, default=False
        Give each site a panel.
    """
    result = _as_evaluation(source)
    if "observed" not in result.predictions:
        raise ValueError("These results classify groups. Use plot_roc.")
    table = result.predictions[result.predictions["repeat"] == 0]
    if by_site:
        return _predictions_by_site(table, result.summary["sites"])
    panels = {"": f"r = {result.summary['r']:.2f}"}
    if "confounds_only" in result.summary["controls"]:
        panels = {
            "": f"With the confounds and sites: {panels['']}",
            "_residual": f"Beyond them: r = {result.summary['added_r']:.2f}",
        }
    figure, axes = new_figure(
        4.4 * len(panels) + 0.4, 4.3, "Held-out subjects' scores", len(panels)
    )
    for axis, (ending, title) in zip(np.ravel(axes), panels.items(), strict=True):
        observed, predicted = table[f"observed{ending}"], table[f"predicted{ending}"]
        style = {
            "alpha": min(0.8, 12 / np.sqrt(len(table))),
            "markeredgewidth": 0,
            "rasterized": True,
        }
        axis.plot(observed, predicted, ".", color=COLOURS[0], **style)
        ends = [observed.min(), observed.max()]
        axis.plot(ends, ends, ":", color="0.4")
        rest = ", less the confounds' part" * bool(ending)
        axis.set(title=title, xlabel=f"Observed{rest}", ylabel=f"Predicted{rest}")
    return figure


def _predictions_by_site(table: pd.DataFrame, sites: dict[str, Scores]) -> Figure:
    """The panels are squares in one set of axes, since the ticks of many would take seconds."""
    if not sites:
        raise ValueError(_NO_SITES)
    largest = sorted(sites, key=lambda site: -sites[site]["n_subjects"])[:_MOST_SITES]
    which = "each site" if len(largest) == len(sites) else f"the {len(largest)} largest sites"
    n_columns, n_rows = min(len(largest), 7), -(-len(largest) // 7)
    title = f"Predicted (up) against observed (across) at {which}; r is beyond the confounds"
    figure, axis = new_figure(max(1.35 * n_columns, 6), 0.6 + 1.7 * n_rows, title)
    frame = np.array([[0, 1, 1, 0, 0, 1, np.nan], [0, 0, 1, 1, 0, 1, np.nan]]).T
    points, frames = [], []
    for i, site in enumerate(largest):
        values = table.loc[table["site"].astype(str) == site, ["observed", "predicted"]].to_numpy()
        low, high, corner = values.min(), values.max(), (1.15 * (i % 7), -1.5 * (i // 7))
        points.append(corner + (values - low) / ((high - low) or 1) * 0.94 + 0.03)
        frames.append(corner + frame)
        label = f"{text(site, 12)}: r = {sites[site]['added_r'] or 0:.2f}"
        label += f"\naxes {low:.3g} to {high:.3g}"
        axis.text(corner[0], corner[1] + 1.04, label, fontsize=7.5)
    axis.plot(*np.vstack(frames).T, color="0.65", linewidth=0.6)
    axis.plot(*np.vstack(points).T, ".", color=COLOURS[0], markersize=3, alpha=0.6, rasterized=True)
    axis.set(aspect="equal", xticks=[], yticks=[], frame_on=False, ylim=(1.45 - 1.5 * n_rows, 1.35))
    return figure
