"""What an earlier study's t values give: one test of its pattern, and weights for every edge."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..design.term import Pairs, Term
from ..knowledge import MOST_EARLIER_T
from ..utils.checks import Array
from .comparison import Comparison, pair_ending
from .corrections import false_discovery_rates
from .effects import EffectSizes
from .pattern import pattern_scores
from .scope import Scope
from .testing import least_p_value

_STEEPNESS = (
    2.0  # a weight goes as exp(2 t): the likelihood ratio of an effect of 2 standard errors
)


def earlier_weights(t: dict[Pairs, Array], prior: Array | float, side: int) -> Array:
    """For a positive and for a negative t, (2, n_edges). Half of the weight stays with `prior`.

    A test of several contrasts has no direction, and goes by the strongest of them.
    """
    values = np.nan_to_num(list(t.values()))
    z = np.vstack([values, -values]) if len(t) == 1 else np.tile(np.abs(values).max(axis=0), (2, 1))
    if side:
        z[:] = z[int(side < 0)]
    shares = np.exp(_STEEPNESS * z.clip(max=MOST_EARLIER_T))
    return (prior + shares / shares.mean()) / 2


def replicate_pattern(
    comparison: Comparison, scope: Scope, t: dict[Pairs, Array]
) -> dict[str, Any]:
    """Each scan's sum of the edges times the earlier t is tested, one-sided, in the study's model.

    Of several contrasts the strongest is given, with Bonferroni's correction.
    """
    rows: list[dict[str, Any]] = []
    everyone = np.ones(len(scope.model), dtype=bool)
    sizes = EffectSizes(scope.model, scope.levels, scope.contrasts, everyone)
    for pairs, contrast in scope.contrasts.items():
        scores = pattern_scores(scope, t[pairs])[:, None]
        estimate = contrast.estimate(scores)
        statistic = float(estimate.difference[0] / max(estimate.error[0], 1e-12))
        columns = sizes.columns(scores, {pairs: estimate})
        size, low, high = (
            float(columns[f"effect_size{end}", pairs][0]) for end in ("", "_low", "_high")
        )
        p = max(
            float(stats.t.sf(statistic, contrast.freedom)), least_p_value(comparison.summary) / 2
        )
        rows.append(
            {
                "contrast": scope.model.term.label(pairs),
                "p": p,
                "t": statistic,
                "df": contrast.freedom,
            }
            | {"effect_size": size, "effect_size_interval": [low, high]}
        )
    best = min(rows, key=lambda row: row["p"])
    return best | {"p": min(len(rows) * best["p"], 1), "contrasts": rows if len(rows) > 1 else []}


def replicate_findings(
    comparison: Comparison, term: Term, t: dict[Pairs, Array], passed: Array
) -> pd.DataFrame:
    """The earlier findings, each tested in its own direction, corrected for their number only."""
    edges, side = comparison.edges, comparison.summary["direction"]
    theirs = np.nan_to_num(list(t.values()))
    ours = (
        edges[[f"effect_size{pair_ending(len(t), term.label(pairs))}" for pairs in t]].to_numpy().T
    )
    places = np.flatnonzero(passed & edges["p_pooled"].notna())
    strongest = np.abs(theirs[:, places]).argmax(axis=0)
    table = pd.DataFrame(
        {"earlier_t": theirs[strongest, places], "effect_size": ours[strongest, places]}, places
    )
    table["keeps_sign"] = table["earlier_t"] * table["effect_size"] > 0
    p = edges["p_pooled"].to_numpy()[places]
    if len(t) == 1:  # the tail on the side that was observed
        p = p / 2 if side == "both" else np.minimum(p, 1 - p)
    table["p"] = np.where(table["keeps_sign"], p, 1 - p * (len(t) == 1))
    table["q_fdr"] = false_discovery_rates(table["p"].to_numpy()).clip(
        least_p_value(comparison.summary)
    )
    return table
