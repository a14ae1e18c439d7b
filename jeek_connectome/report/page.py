"""Fill the report's template."""

from collections import defaultdict
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from ..connectomes.measures import PARTIAL_SHRINKAGE
from ..inference.comparison import LEVEL
from ..results.results import Results
from ..study.folds import LABELS, MODEL
from . import findings

_MOST_EDGES = 300


def render_page(results: Results, figures: dict[str, dict[str, str]]) -> str:
    loader = PackageLoader("jeek_connectome.report", "templates")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters |= {
        "interval": findings.interval,
        "p": findings.p_value,
        "n": findings.count,
    }
    summary, tables = results.summary, results.tables
    excluded = defaultdict(list)
    for subject, reason in summary["excluded"].items():
        excluded[reason].append(subject)
    scores = {MODEL: summary["classification"], **summary["classification"]["controls"]}
    return environment.get_template("report.html").render(
        summary=summary,
        findings=findings.findings(summary),
        adjustments=findings.adjustments(summary),
        figures=figures,
        scores={LABELS[name]: values for name, values in scores.items()},
        edges=[
            row | {"evidence": _evidence(row)} for row in _records(tables["edges"][:_MOST_EDGES])
        ],
        n_edges=len(tables["edges"]),
        pairs=_passed(tables.get("network_pairs")),
        components=_passed(tables.get("components")),
        incomplete=_records(tables["subjects"][tables["subjects"]["missing_regions"] != ""]),
        n_times=tables["subjects"]["n_times"],
        excluded=excluded,
        partial_shrinkage=PARTIAL_SHRINKAGE,
    )


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.to_dict("records")


def _passed(tests: pd.DataFrame | None) -> list[dict[str, Any]]:
    if tests is None:
        return []
    order = ["p_fwe", "z" if "z" in tests else "n_edges"]
    return _records(tests[tests["p_fwe"] <= LEVEL].sort_values(order, ascending=[True, False]))


def _evidence(edge: dict[str, Any]) -> str:
    if "p_fwe" not in edge:
        return "not tested"
    if edge["p_fwe"] <= LEVEL:
        return "passes family-wise"
    return "passes FDR only" if edge["q_fdr"] <= LEVEL else "not significant"
