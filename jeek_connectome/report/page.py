"""Fill the report's template."""

import warnings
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
from ..results.results import Results, connection_table, connection_tests, passed_edges
from ..results.terms import has_sign, sign_words
from ..study.folds import LABELS, MODEL, distinct_controls
from . import findings, numbers
from .fonts import drawn_names, fallback_fonts
from .performance import against_controls

_MOST_EDGES = 300
_MOST_FINDINGS = 25
_RUNNERS_UP = 10


@cache
def template() -> Template:
    loader = PackageLoader("jeek_connectome.report", "templates")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters |= {
        "interval": numbers.interval,
        "p": numbers.p_value,
        "n": numbers.count,
        "percent": numbers.percent,
        "and_list": numbers.and_list,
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
    connections = {name: _connection(results, name) for name in summary["connections"]}
    scores = summary["classification"] or summary["regression"]
    rows = {MODEL: scores, **distinct_controls(scores)} if scores else {}
    return template().render(
        summary=summary,
        title=findings.title(summary),
        size=findings.size(summary),
        findings=findings.findings(summary),
        cautions=findings.cautions(summary),
        connections=connections,
        measures=findings.MEASURES,
        figures=figures,
        tables=tables,
        prediction=scores,
        scores={LABELS[name]: values for name, values in rows.items()},
        verdicts=against_controls(scores, "auc" if "auc" in scores else "added_r")
        if scores
        else [],
        edges=_leading_edges(results),
        replicated={
            name: _records(tables[f"{name}_replication"].query("replicates")[:_MOST_FINDINGS])
            for name in summary["replication"] or ()
        },
        font_note=_font_note(results),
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
    tests = connection_tests(results.summary)[name]
    return tests | {
        "signs": sign_words(tests["variables"]) if has_sign(tests["variables"]) else None,
        "family_wise": findings.family_wise(tests),
        "leading": _records(passed_edges(results, name)[:_MOST_FINDINGS]),
        "pairs": _passed(connection_table(results, name, "network_pairs")),
        "regions": _passed(connection_table(results, name, "regions")),
        "components": _passed(connection_table(results, name, "components")),
    }


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.to_dict("records")


def _passed(tests: pd.DataFrame) -> list[dict[str, Any]]:
    if tests.empty:
        return []
    order = ["p_fwe", "z" if "z" in tests else "n_edges"]
    return _records(tests[tests["p_fwe"] <= LEVEL].sort_values(order, ascending=[True, False]))


def _leading_edges(results: Results) -> list[dict[str, Any]]:
    """Each kind's edges that passed, and after all of those a few that came nearest."""
    rows = []
    for name, tests in results.summary["connections"].items():
        edges = connection_table(results, name, "edges").rename(columns={"f": "t"})
        edges = edges[edges["t"].notna() & (not tests["untestable"])]
        rank = np.select([edges["p_fwe"] <= LEVEL, edges["q_fdr"] <= tests["fdr"]], [0, 1], 2)
        edges = edges.assign(kind=name, rank=rank, size=-edges["t"].abs()).sort_values(
            ["rank", "size"]
        )
        n_passed = min(np.count_nonzero(rank < 2), _MOST_EDGES // 2)
        rows += _records(edges[: max(n_passed, _RUNNERS_UP)])
    words = ("passes family-wise", "passes FDR only", "not significant")
    rows.sort(key=lambda row: row["rank"] == 2)
    return [row | {"evidence": words[row["rank"]]} for row in rows]


def _font_note(results: Results) -> str:
    if not (letters := fallback_fonts(drawn_names(results))[1]):
        return ""
    note = (
        f"No installed font has the letters {letters[:12]}, so the figures show boxes for them. "
        "Install one that has, such as Noto Sans CJK, delete Matplotlib's font cache, and save the "
        "results again. The text and the tables are whole."
    )
    warnings.warn(note, stacklevel=2)
    return note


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
