"""Fill the report's template."""

from collections import defaultdict
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from ..connectomes.measures import LOG_SHRINKAGE, PARTIAL_SHRINKAGE
from ..inference.options import LEVEL
from ..inference.scope import COVERAGE_LOSS
from ..io.participants.roster import NOT_FOUND
from ..results.results import Results, connection_table, passed_edges
from ..study.folds import LABELS, MODEL
from . import findings

_MOST_EDGES = 300
_MOST_FINDINGS = 25


@cache
def template() -> Template:
    loader = PackageLoader("jeek_connectome.report", "templates")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters |= {
        "interval": findings.interval,
        "p": findings.p_value,
        "n": findings.count,
        "percent": findings.percent,
    }
    # The parts that it includes are compiled now too.
    for name in environment.list_templates(["html"]):
        environment.get_template(name)
    return environment.get_template("report.html")


def render_page(results: Results, figures: dict[str, dict[str, str]]) -> str:
    summary, tables = results.summary, results.tables
    excluded = defaultdict(list)
    for subject, reason in summary["excluded"].items():
        if reason != NOT_FOUND:
            excluded[reason].append(subject)
    scores = {MODEL: summary["classification"], **summary["classification"]["controls"]}
    return template().render(
        summary=summary,
        findings=findings.findings(summary),
        connections={name: _connection(results, name) for name in summary["connections"]},
        figures=figures,
        scores={LABELS[name]: values for name, values in scores.items()},
        edges=[
            row | {"evidence": _evidence(row, summary)}
            for row in _records(tables["edges"][:_MOST_EDGES])
        ],
        n_edges=len(tables["edges"]),
        incomplete=_records(tables["subjects"][tables["subjects"]["missing_regions"] != ""]),
        n_times=tables["subjects"]["n_times"],
        excluded=excluded,
        partial_shrinkage=PARTIAL_SHRINKAGE,
        log_shrinkage=LOG_SHRINKAGE,
        coverage_loss=COVERAGE_LOSS,
        scenes=_scenes(results),
    )


def _connection(results: Results, name: str) -> dict[str, Any]:
    """A kind of connection's summary, with the rows that passed its tests."""
    return results.summary["connections"][name] | {
        "leading": _records(passed_edges(results, name)[:_MOST_FINDINGS]),
        "pairs": _passed(connection_table(results, name, "network_pairs")),
        "components": _passed(connection_table(results, name, "components")),
    }


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.to_dict("records")


def _passed(tests: pd.DataFrame) -> list[dict[str, Any]]:
    order = ["p_fwe", "z" if "z" in tests else "n_edges"]
    return _records(tests[tests["p_fwe"] <= LEVEL].sort_values(order, ascending=[True, False]))


def _evidence(edge: dict[str, Any], summary: dict[str, Any]) -> str:
    if np.isnan(edge.get("p_fwe", np.nan)) or summary["inference"].get("untestable"):
        return "not tested"
    if edge["p_fwe"] <= LEVEL:
        return "passes family-wise"
    return (
        "passes FDR only"
        if edge["q_fdr"] <= summary["inference"].get("fdr", LEVEL)
        else "not significant"
    )


def _scenes(results: Results) -> dict[str, Any]:
    """What the 3-D views draw: every region, and each kind of connection's findings."""
    atlas = results.connectivity.atlas_
    if atlas.coords is None:
        return {}
    edges = {}
    for name in results.summary["connections"]:
        passed = passed_edges(results, name)[:_MOST_EDGES]
        edges[name] = passed.filter(["index_1", "index_2", "t", "f"]).round(2).to_numpy().tolist()
    return {"names": list(atlas.names), "coords": atlas.coords.round(1).tolist(), "edges": edges}
