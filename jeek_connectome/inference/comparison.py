"""The result of testing a term."""

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd


@dataclass(frozen=True, eq=False)
class Comparison:
    """Tests of a group difference, or of any other term.

    Attributes
    ----------
    summary : dict
        `global_p`, the counts of what is significant at 5%, and the settings. `untestable` is
        None, or why the design cannot show any effect. `tested_contrasts` says of each contrast
        whether it was tested within or between people, in how many, or why it could not be.
        `left_out` names the scans that were not used, and `caveats` what besides the brain may
        have caused a finding.
    edges : DataFrame
        Every edge, in the order of `sym_matrix_to_vec`: `t` (or `f` for several contrasts),
        `p_uncorrected`, `p_fwe`, `q_fdr`, `component`, `component_p_fwe`, `network_pair_p_fwe`;
        each group's `mean_<group>` and `n_<group>`; the `difference`, which for a score is the
        slope, and the `effect_size` with its 95% interval. NaN where an edge was not tested.
    network_pairs : DataFrame
        One row per pair of the atlas's networks.
    components : DataFrame
        The network-based statistic: one row per connected component, strongest first.
    regions : DataFrame
        One row per region, tested over all of its edges.
    """

    summary: dict[str, Any]
    edges: pd.DataFrame
    network_pairs: pd.DataFrame
    components: pd.DataFrame
    regions: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A result that was pickled before regions were tested has none."""
        vars(self).update({"regions": pd.DataFrame()} | state)


def pair_ending(n_contrasts: int, label: str) -> str:
    """What follows the name of a column that belongs to one contrast."""
    return "" if n_contrasts == 1 else f" ({label})"


def in_sorted_order(comparison: Comparison, groups: list[str]) -> Comparison:
    """The same tests of two groups, as the first in `groups` minus the second."""
    summary = comparison.summary
    if summary["groups"] == groups:
        return comparison

    def negated(table: pd.DataFrame) -> pd.DataFrame:
        sources = {name: name for name in ("t", "mean_t", "sign", "difference", "effect_size")}
        sources |= {"effect_size_low": "effect_size_high", "effect_size_high": "effect_size_low"}
        return table.assign(**{new: -table[old] for new, old in sources.items() if old in table})

    opposite = {"positive": "negative", "negative": "positive", "both": "both"}
    changes = {
        "groups": groups,
        "direction": opposite[summary["direction"]],
        "variables": [summary["variables"][0] | {"levels": groups}],
        "tested_contrasts": [summary["tested_contrasts"][0] | {"name": " vs ".join(groups)}],
    }
    tables = ("edges", "network_pairs", "components", "regions")
    return replace(
        comparison,
        summary=summary | changes,
        **{name: negated(getattr(comparison, name)) for name in tables},
    )
