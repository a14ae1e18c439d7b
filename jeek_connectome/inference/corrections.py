"""From observed and drawn statistics to p-values: of edges, components and pairs of networks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..atlas import Atlas
from ..utils.checks import Array
from ..utils.edges import edge_regions
from .engine import Null, Observed, Supra, just_below


def p_values(observed: Array, null: Array) -> Array:
    """The share of the null values, with the observed one, that reach each observed value."""
    reached = len(null) - np.searchsorted(np.sort(null), just_below(np.asarray(observed)))
    return np.where(np.isnan(observed), np.nan, (1 + reached) / (1 + len(null)))


def pooled_p_values(strength: Array, pooled_counts: Array, n_draws: int) -> Array:
    """P-values from all edges' null values together.

    One edge's own draws cannot give a p-value small enough for thousands of tests.
    """
    tested = np.sort(strength[~np.isnan(strength)])
    ranks = len(tested) - np.searchsorted(tested, just_below(strength))
    return np.where(
        np.isnan(strength), np.nan, (pooled_counts + ranks) / (n_draws + 1) / max(len(tested), 1)
    )


def false_discovery_rates(p: Array, weights: Array | float = 1.0) -> Array:
    """Benjamini and Hochberg's q-values, with weights of mean 1 (Genovese et al. 2006)."""
    order = np.argsort(p / weights)[: np.count_nonzero(~np.isnan(p))]
    rates = (p / weights)[order] * len(order) / np.arange(1, len(order) + 1)
    q = np.full(len(p), np.nan)
    q[order] = np.minimum.accumulate(rates[::-1])[::-1].clip(max=1)
    return q


def _components(supra: Supra, by_intensity: bool) -> tuple[Array, Array]:
    """Each listed edge's component, and each component's statistic. All draws make one graph."""
    if not len(supra.edges):
        return np.zeros(0, int), np.zeros(0)
    ends = np.array(edge_regions(supra.edges))
    layer = 2 * supra.draws + (supra.is_positive & by_intensity)
    nodes = np.unique((layer * (ends.max() + 1) + ends).ravel(), return_inverse=True)[1].reshape(
        2, -1
    )
    graph = sparse.csr_array((np.ones(nodes.shape[1], bool), tuple(nodes)), (nodes.max() + 1,) * 2)
    labels = connected_components(graph, directed=False)[1][nodes[0]]
    return labels, np.bincount(labels, supra.excess if by_intensity else None)


def component_tests(
    observed: Observed, null: Null, by_intensity: bool, groups: Sequence[str]
) -> tuple[pd.DataFrame, Array]:
    """The network-based statistic: its table, and each edge's component (NaN for none)."""
    labels, sizes = _components(null.supra, by_intensity)
    largest = np.zeros(len(null.largest))
    np.maximum.at(largest, null.supra.draws, sizes[labels])
    supra = observed.supra
    labels, sizes = _components(supra, by_intensity)
    order = np.argsort(-sizes, kind="stable")
    ends, inside = np.array(edge_regions(supra.edges)), [labels == label for label in order]
    table = pd.DataFrame(
        {
            "component": np.arange(1, len(order) + 1),
            "n_edges": np.array([edges.sum() for edges in inside], int),
            "n_regions": np.array([len(np.unique(ends[:, edges])) for edges in inside], int),
            "p_fwe": p_values(sizes[order], largest),
        }
    )
    if by_intensity:
        table["intensity"] = sizes[order].astype(float)
    if by_intensity and len(groups) == 2:
        sides = [groups[0 if supra.is_positive[edges][0] else 1] for edges in inside]
        table["higher_in"] = pd.Series(sides, dtype=object)
    component = np.full(len(observed.strength), np.nan)
    component[supra.edges] = np.argsort(order)[labels] + 1
    return table, component


def network_pairs(atlas: Atlas) -> tuple[pd.DataFrame, sparse.csr_array]:
    """The pairs of networks that have edges, and which edges belong to each."""
    names, codes = np.unique(atlas.networks or [""] * len(atlas), return_inverse=True)
    low, high = np.sort(codes[np.array(np.tril_indices(len(atlas), -1))], axis=0)
    edges = np.flatnonzero(names[low] != "")
    keys, pair, sizes = np.unique(
        (low * len(names) + high)[edges], return_inverse=True, return_counts=True
    )
    table = {
        "network_1": names[keys // len(names)],
        "network_2": names[keys % len(names)],
        "n_edges": sizes,
    }
    return pd.DataFrame(table), sparse.csr_array(
        (np.ones(len(edges)), (edges, pair)), (len(low), len(keys))
    )


def network_pair_tests(observed: Array, null: Array) -> dict[str, Array]:
    """Pairs differ in size, so each is scaled by its own spread over the draws."""
    # The cohort counts among the draws, which keeps the test exact.
    totals = np.vstack([observed, null])
    z = (totals - totals.mean(axis=0)) / np.maximum(totals.std(axis=0), 1e-12)
    return {
        "z": z[0],
        "p_uncorrected": (totals >= just_below(totals[0])).mean(axis=0),
        "p_fwe": p_values(z[0], z[1:].max(axis=1, initial=-np.inf)),
    }
