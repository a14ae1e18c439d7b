"""How well held-out subjects are classified."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.metrics import roc_curve

from ..results.results import Results
from ..study.evaluation import Evaluation
from ..study.folds import LABELS, MODEL, distinct_controls
from .source import COLOURS, group_name, new_figure, opened, text


def _as_evaluation(source: Any) -> Evaluation:
    source = opened(source)
    if isinstance(source, Results) and "predictions" in source.tables:
        tables = source.tables
        return Evaluation(
            source.summary["classification"], tables["predictions"], tables["control_predictions"]
        )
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


def plot_roc(source: Any) -> Figure:
    """Draw ROC curves of the model and its controls; with more than two groups, one per group."""
    result = _as_evaluation(source)
    if result.summary["auc"] is None:
        raise ValueError("No fold holds subjects of every group, so there is no ROC curve.")
    groups = sorted(set(result.predictions["group"].astype(str)))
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


def _dot_plot(rows: list[tuple[str, dict[str, Any]]], title: str, majority: float | None) -> Figure:
    figure, axes = new_figure(6.4, 1.3 + 0.27 * len(rows), title, 2, sharey=True)
    for axis, metric, label, chance in zip(
        axes, ("accuracy", "auc"), ("Accuracy", "AUC"), (majority, 0.5), strict=True
    ):
        for i, (name, scores) in enumerate(rows):
            if scores[metric] is not None:
                colour = COLOURS[0] if name == LABELS[MODEL] else "0.35"
                axis.plot(scores["intervals"][metric], [i, i], color=colour, linewidth=1.3)
                axis.plot(scores[metric], i, "o", color=colour)
        if chance is not None:
            axis.axvline(chance, color="0.6", linestyle=":")
        axis.set_xlabel(f"{label} (95% interval)")
    axes[0].set_yticks(range(len(rows)), [name for name, _ in rows])
    axes[0].set_ylim(len(rows) - 0.5, -0.5)
    return figure


def plot_accuracy(source: Any) -> Figure:
    """Draw the accuracy and AUC beside those of the controls."""
    summary = _as_evaluation(source).summary
    rows = [
        (LABELS[name], scores)
        for name, scores in {MODEL: summary, **distinct_controls(summary)}.items()
    ]
    return _dot_plot(
        rows, "Held-out subjects, on the same folds", summary["controls"]["majority"]["accuracy"]
    )


def plot_sites(source: Any) -> Figure:
    """Draw the accuracy and AUC at each site."""
    sites = _as_evaluation(source).summary["sites"]
    if not sites:
        raise ValueError("These results have no sites. Run the study with site=, or --site.")
    ordered = sorted(sites.items(), key=lambda site: -site[1]["n_subjects"])
    rows = [(f"{text(name)} (n = {scores['n_subjects']})", scores) for name, scores in ordered]
    return _dot_plot(rows, "Held-out subjects at each site", None)
