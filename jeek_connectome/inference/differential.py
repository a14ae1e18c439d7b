"""Networks that differ only on the edges that passed a test."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from ..solver.edges import Solution
from ..utils.checks import Array
from ..utils.edges import to_matrix
from .comparison import Comparison, pair_ending


def tested_solution(
    common: Solution, comparison: Comparison, groups: Array, fdr: float
) -> Solution:
    """Give all groups the `common` network, and on each edge that passes, its own deviation.

    A deviation is the group's adjusted mean partial correlation less the groups' average, on the
    scale of the precision, whose sign is the reverse.
    """
    edges, shared = comparison.edges, common.precisions[0]
    deviations, counts = np.zeros((2, len(groups), len(edges)))
    pairs = list(combinations(range(len(groups)), 2))
    for pair in pairs:
        label = " vs ".join(str(groups[k]) for k in pair)
        difference = edges["difference" + pair_ending(len(pairs), label)].to_numpy()
        deviations[list(pair)] += np.outer([1, -1], np.nan_to_num(difference))
        counts[list(pair)] += ~np.isnan(difference)
    deviations *= (edges["q_fdr"] <= fdr).to_numpy() / (counts + 1)
    level = edges[[f"mean_{group}" for group in groups]].mean(axis=1).fillna(0).to_numpy()
    scale = np.sqrt(np.outer(shared.diagonal(), shared.diagonal()))
    changes = [to_matrix(np.tanh(level + row) - np.tanh(level)) for row in deviations]
    return replace(common, precisions=shared - scale * np.array(changes), shared=shared)
