"""What the subjects show on the leading edges, drawn as fits the term."""

import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..knowledge import TermVariable
from ..results.summary import connection_tests
from ..results.terms import Variables, connection_name, level_name
from ..utils.checks import check_choice
from ..utils.docstrings import fill_doc
from .source import COLOURS, new_figure, opened, text

_MOST_DOTS = 500
# Draws one edge: the axes, each cell's rows with the edge in "value", and the variable along x.
Panel = Callable[[Any, dict[str, pd.DataFrame], TermVariable], None]


@fill_doc
def plot_distributions(source: Any, connection: str = "direct", *, n_edges: int = 6) -> Figure:
    """Draw the subjects' values on the strongest edges that passed.

    Groups are drawn as dots with their quartiles, a score as a scatter with its line, and visits as
    each person's change.

    Parameters
    ----------
    %(source/study)s
    connection : {"direct", "total", "mean"}, default="direct"
        Which edges to draw. "mean" draws each scan's mean correlation over all edges.
    n_edges : int, default=6
        How many edges to draw. A study keeps the values of six.
    """
    check_choice("connection", connection, ("direct", "total", "mean"))
    results = opened(source)
    table = getattr(results, "tables", {}).get("leading_edges", pd.DataFrame())
    if not (edges := [name for name in table if name.startswith(f"{connection}: ")][:n_edges]):
        raise ValueError(f"These are not results in which a {connection} connection passed.")
    kind = "total" if connection == "mean" else connection
    variables, tests = results.summary["variables"], connection_tests(results.summary)[kind]
    measure = tests["measure"].removesuffix("s")
    label = textwrap.fill(f"{'mean ' * (connection == 'mean')}{measure}".capitalize(), 24)
    if "person" not in table:  # before format 3 the term was the group, and people were not kept
        variables = [variables[0] | {"is_within": False}]
        table = table.assign(**{"term: group": table["group"]})
    if (visit := _visit_of_changes(variables, table)) is not None:
        table, variables = _changes(table, edges, visit), [v for v in variables if v is not visit]
        label += "\n" + " minus ".join(
            text(level_name(visit["name"], x), 16) for x in visit["levels"]
        )
    along = max(reversed(variables), key=lambda v: (not v["levels"], bool(v["is_within"])))
    draw: Panel = _scatter if not along["levels"] else _paths if along["is_within"] else _dots
    cells = _cells(table, [v for v in variables if v is not along or draw is _dots])
    what = f"mean {measure}" if connection == "mean" else f"leading {connection_name(kind, tests)}"
    n_columns, n_rows = min(len(edges), 3), -(-len(edges) // 3)
    title = f"The {what} in each subject, unadjusted"
    figure, axes = new_figure(max(3.1 * n_columns, 6), 0.9 + 2.5 * n_rows, title, n_columns, n_rows)
    for axis, edge in zip(np.ravel(axes), edges, strict=False):
        rows = {
            k: cell.assign(value=cell[edge]).dropna(subset="value") for k, cell in cells.items()
        }
        draw(axis, rows, along)
        names = edge.partition(": ")[2].split(" -- ", 1)
        axis.set_title("\n".join(text(name, 36) for name in names), fontsize=8)
        axis.locator_params(axis="y", nbins=4)
        if visit is not None:
            axis.axhline(0, color="0.7", linewidth=0.6, zorder=0)
    for axis in np.ravel(axes)[len(edges) :]:
        axis.remove()
    for axis in np.ravel(axes)[::n_columns]:
        axis.set_ylabel(label, fontsize=9)
    if draw is not _dots and len(cells) > 1:
        keys = np.ravel(axes)[0].get_legend_handles_labels()[0]
        figure.legend(keys, list(cells), loc="outside lower center", ncols=4, frameon=False)
    return figure


def _column(variable: TermVariable) -> str:
    return f"term: {variable['name']}"


def _visit_of_changes(variables: Variables, table: pd.DataFrame) -> TermVariable | None:
    """The one variable that varies within people, if it is two visits and others are tested."""
    within = [variable for variable in variables if variable["is_within"]]
    return (
        within[0] if len(within) == 1 < len(variables) and len(within[0]["levels"]) == 2 else None
    )


def _changes(table: pd.DataFrame, edges: list[str], visit: TermVariable) -> pd.DataFrame:
    later, earlier = (
        table[table[_column(visit)] == level].groupby("person")[edges].mean()
        for level in visit["levels"]
    )
    return table.drop(columns=edges).groupby("person").first().join(later - earlier).reset_index()


def _cells(table: pd.DataFrame, variables: Variables) -> dict[str, pd.DataFrame]:
    """The reference comes first, so that of two the other is red, as in the other figures."""
    cells = {"": table}
    for variable in variables:
        values, name = table[_column(variable)], text(variable["name"], 14)
        parts = (
            {f"low {name}": values <= values.median(), f"high {name}": values > values.median()}
            if not variable["levels"]
            else {
                text(level_name(variable["name"], level)): values.astype(str) == level
                for level in variable["levels"][::-1]
            }
        )
        cells = {
            f"{cell}, {part}" if cell else part: rows[inside[rows.index]]
            for cell, rows in cells.items()
            for part, inside in parts.items()
        }
    return cells


def _some(rows: pd.DataFrame, k: int) -> tuple[pd.DataFrame, dict[str, Any]]:
    """As many rows as can be told apart, and the style of their dots."""
    rows = rows.sample(min(len(rows), _MOST_DOTS), random_state=0)
    alpha = min(0.7, 5 / np.sqrt(len(rows) + 1))
    return rows, {"color": COLOURS[k % len(COLOURS)], "alpha": alpha, "markeredgewidth": 0}


def _ticks(axis: Any, names: list[str]) -> None:
    width = max(34 // len(names), 8)
    labels = [textwrap.fill(name, width, break_long_words=False) for name in names]
    is_crowded = max(map(len, " ".join(labels).split()), default=0) > width
    slant = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axis.set_xticks(range(len(names)), names if is_crowded else labels, fontsize=8, **slant)
    axis.set_xlim(-0.6, len(names) - 0.4)


def _dots(axis: Any, cells: dict[str, pd.DataFrame], along: TermVariable) -> None:
    for k, rows in enumerate(cells.values()):
        if len(rows):
            shown, style = _some(rows, k)
            places = k + np.random.default_rng(k).uniform(-0.25, 0.25, len(shown))
            axis.plot(places, shown["value"].to_numpy(), ".", **style)
            low, median, high = rows["value"].quantile([0.25, 0.5, 0.75])
            axis.plot([k, k, np.nan, k - 0.3, k + 0.3], [low, high, np.nan, median, median], "k")
    _ticks(axis, list(cells))


def _scatter(axis: Any, cells: dict[str, pd.DataFrame], along: TermVariable) -> None:
    for k, rows in enumerate(cells.values()):
        (shown, style), x = _some(rows, k), rows[_column(along)]
        axis.plot(shown[_column(along)], shown["value"], ".", **style)
        ends = np.array([x.min(), x.max()])
        line = (
            np.polyval(np.polyfit(x, rows["value"], 1), ends) if x.nunique() > 1 else np.nan * ends
        )
        axis.plot(ends, line, color=style["color"], linewidth=2, zorder=3, label=f"cell {k}")
    axis.set_xlabel(text(along["name"]), fontsize=9)
    axis.locator_params(axis="x", nbins=5)


def _paths(axis: Any, cells: dict[str, pd.DataFrame], along: TermVariable) -> None:
    visits = along["levels"][::-1]
    for k, rows in enumerate(cells.values()):
        people = rows.groupby(["person", _column(along)])["value"].mean().unstack()
        people = people.reindex(columns=visits)
        shown, style = _some(people, k)
        # One line, broken between people.
        x, y = np.tile([*range(len(visits)), np.nan], len(shown)), shown.assign(_gap=np.nan)
        axis.plot(
            x, y.to_numpy().ravel(), ".-", linewidth=0.5, **style | {"alpha": style["alpha"] / 2}
        )
        axis.plot(
            people.mean().to_numpy(), "o-", color=style["color"], linewidth=2.5, label=f"cell {k}"
        )
    _ticks(axis, [text(level_name(along["name"], level)) for level in visits])
