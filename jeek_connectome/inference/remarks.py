"""What the tests did, as a summary, and what of it a user must be told."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..atlas import Atlas
from ..connectomes.measures import PARTIAL
from ..design.confounds import column_name
from ..design.model import Model, count_distinct
from ..design.resampling import sign_blocks
from ..design.term import Pairs, varies_within
from ..utils.checks import Array, listing
from .options import LEVEL, Inference
from .sampling import caveats
from .scope import Scope, why_not_estimable


def describe_term(model: Model) -> dict[str, Any]:
    """Levels are listed so that a contrast is an earlier one minus a later one."""
    variables = [
        {
            "name": variable.name,
            "levels": [variable.levels[k] for k in variable.order],
            "is_within": varies_within(variable.values, model.design.blocks("people")),
        }
        for variable in model.term.variables
    ]
    return {"term": model.term.name, "variables": variables}


def describe_model(scope: Scope, atlas: Atlas) -> dict[str, Any]:
    design, term, common = scope.model.design, scope.model.term, scope.measure.common_regions
    described, leaders = describe_term(scope.model), sign_blocks(design)
    return described | {
        "groups": described["variables"][0]["levels"] if term.groups else [],
        "tested_contrasts": [_describe_contrast(scope, pairs) for pairs in scope.levels],
        "columns": {"term": term.column_names(), "confounds": _confound_columns(design.confounds)},
        "n_subjects_tested": len(design),
        "left_out": scope.left_out,
        "adjusted_for": [column_name(name) for name in design.confounds],
        "is_paired": scope.is_paired,
        "variances": "pooled" if scope.is_pooled else "unequal",
        "shares_signs": not scope.is_pooled and bool((leaders != np.arange(len(leaders))).any()),
        "sparse_regions": [] if common is None else np.delete(atlas.names, common).tolist(),
        "effective_ridge": scope.measure.effective_ridge,
        "caveats": caveats(scope.sampling, scope.measure.kind),
    }


def _confound_columns(table: pd.DataFrame) -> list[str]:
    return [
        f"slope of {name}"
        if column.dtype.kind == "f"
        else f"{column_name(name)} ({column.nunique()} levels)"
        for name, column in table.items()
    ]


def _describe_contrast(scope: Scope, pairs: Pairs) -> dict[str, Any]:
    """Who is counted is those who have scans in the contrast's own cells."""
    term, level = scope.model.term, scope.levels[pairs]
    blocks = scope.model.design.blocks(level.unit)
    rows = np.flatnonzero(term.cell_signs(pairs)[term.cell_codes()])
    if level.is_within and len(rows):
        rows = rows[count_distinct(term.value_codes()[rows], blocks[rows]) > 1]
    return {
        "name": term.label(pairs),
        "level": "within" if level.is_within else "between",
        "unit": level.unit,
        "n_people": len(np.unique(blocks[rows])),
        "n_scans": len(rows),
        "rule": level.rule,
        "untestable": None if pairs in scope.contrasts else why_not_estimable(scope, pairs),
    }


def is_near_the_level(p: Array | float, n_draws: int, level: float = LEVEL) -> Array:
    """Whether a p-value from so many draws could have come from a true one of `level`."""
    reached = np.rint(np.asarray(p) * (n_draws + 1) - 1)
    low, high = stats.binom.interval(0.95, n_draws, level)
    return (low <= reached) & (reached <= high)


def near_the_level(global_p: float, tables: list[pd.DataFrame], tests: Inference) -> dict[str, int]:
    """How many tests of each kind another seed might decide the other way."""
    names = ("edges", "network_pairs", "components", "regions")
    p = {"global": global_p} | {n: t["p_fwe"] for n, t in zip(names, tables, strict=True)}
    counts = {name: int(is_near_the_level(p[name], tests.n_permutations).sum()) for name in p}
    return {name: count for name, count in counts.items() if count}


def remarks(summary: dict[str, Any], model: Model, tests: Inference) -> list[str]:
    """`model` is as the user gave it."""
    return design_remarks(summary, model, tests) + _about_the_level(summary)


def design_remarks(summary: dict[str, Any], model: Model, tests: Inference) -> list[str]:
    """Those that are known before anything is tested."""
    contrasts = summary["tested_contrasts"]
    found = [f"Cannot be tested: {summary['untestable']}"] * bool(summary["untestable"])
    if not summary["untestable"]:
        found += [
            f"The contrast {contrast['name']} cannot be tested: {contrast['untestable']}"
            for contrast in contrasts
            if contrast["untestable"]
        ]
    found += dict.fromkeys(contrast["rule"] for contrast in contrasts if contrast["rule"])
    by_reason = defaultdict(list)
    for subject, reason in summary["left_out"].items():
        by_reason[reason].append(subject)
    found += [
        f"The tests leave out {listing(subjects, 20)}: each {reason}."
        for reason, subjects in by_reason.items()
    ]
    found += _about_idle_confounds(summary, model)
    if tests.variances != summary["variances"]:
        found.append(
            f"{summary['term']} varies within people or families, where variances are not pooled. "
            "The tests allow unequal ones."
        )
    if regions := listing(summary["sparse_regions"], 20):
        fate = "they are not tested"
        if tests.kind == PARTIAL:
            fate = "no partial correlation conditions on them"
        found.append(f"Too many subjects lack the regions {regions}, so {fate}.")
    return found + summary["caveats"]


def _about_the_level(summary: dict[str, Any]) -> list[str]:
    return [
        f"The global p of the {summary['kind']}, {summary['global_p']:.3f}, is within its Monte "
        f"Carlo error of {LEVEL:.0%}. Draw more permutations to settle it."
    ] * ("global" in summary["near_the_level"])


def _about_idle_confounds(summary: dict[str, Any], model: Model) -> list[str]:
    given = map(column_name, model.design.confounds)
    if not (idle := listing(name for name in given if name not in summary["adjusted_for"])):
        return []
    if not summary["is_paired"]:
        return [f"Nothing was adjusted for {idle}: blank, or the same in everyone."]
    if len(model.term.variables) == 1:
        return []  # it cancels from each person's difference, which is all that was asked
    return [
        f"Each person has one value of {idle}, which cancels from their change. Whether it alters "
        "the change is not adjusted for: for that, add a confound that combines it with the visit."
    ]
