"""Test whether and where groups differ, by permuting subjects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from ..atlas import Atlas
from ..connectomes.container import Connectomes, on_atlas, unpack
from ..connectomes.measures import KINDS
from ..design.subjects import Design, warn_if_confounded
from ..io.atlases.loading import atlas_from_arguments
from ..utils.checks import Array, check_choice, check_count, check_number
from ..utils.names import group_index
from ..utils.parallel import batches, blas_threads, parallel_map
from .permutation import LinearModel, Statistics, just_below, p_values, permuted_statistics

LEVEL = 0.05


@dataclass(frozen=True, eq=False)
class Comparison:
    """Permutation tests of a group difference.

    Attributes
    ----------
    summary : dict
        `global_p`, the counts of what is significant at 5%, and the settings.
    edges : DataFrame
        Every edge, in the order of `sym_matrix_to_vec`: `t` (or `f` for more than two groups),
        `p_uncorrected`, `p_fwe`, `q_fdr`, `component`, `component_p_fwe`, `network_pair_p_fwe`.
    network_pairs : DataFrame
        One row per pair of the atlas's networks.
    components : DataFrame
        The network-based statistic: one row per connected component, largest first.
    """

    summary: dict[str, Any]
    edges: pd.DataFrame
    network_pairs: pd.DataFrame
    components: pd.DataFrame


@dataclass(frozen=True, kw_only=True)
class Inference:
    """How groups are compared: the arguments of `compare_groups`."""

    kind: str
    n_permutations: int
    forming_p: float
    seed: int
    n_jobs: int | None
    verbose: int = 0

    def __post_init__(self) -> None:
        check_choice("The tests' kind", self.kind, KINDS)
        check_count("n_permutations", self.n_permutations, 0)
        check_number("component_threshold", self.forming_p, 0, 0.5)
        check_count("The seed", self.seed, 0)


def compare_groups(
    X: Any,
    y: ArrayLike | None = None,
    *,
    atlas: Any = None,
    contrast: Sequence[Any] | None = None,
    confounds: Any = None,
    sites: ArrayLike | None = None,
    families: ArrayLike | None = None,
    kind: str = "partial correlation",
    n_permutations: int = 1000,
    component_threshold: float = 0.001,
    random_state: int = 0,
    n_jobs: int | None = None,
) -> Comparison:
    """Test for a group difference: overall, by pair of networks, by component and by edge.

    All edges are tested, not only JEEK's, since those were chosen with the labels.

    Parameters
    ----------
    X, y, confounds, sites, families
        As in `DifferentialNetworkClassifier.fit`. Subjects are permuted within their site,
        and families as wholes.
    atlas : anything that `load_atlas` takes, optional
    contrast : pair of groups, optional
        Compare only these; `t` is positive where the first is higher. Default: the two sorted
        groups, or an omnibus test of more.
    kind : {"partial correlation", "correlation", "sqrt"}
        Each subject's connectivity.
    n_permutations : int, default=1000
    component_threshold : float, default=0.001
        The uncorrected parametric p-value at which an edge joins a component.
    random_state : int, default=0
    n_jobs : int, optional

    Returns
    -------
    Comparison
    """
    check_count("n_permutations", n_permutations, 1)
    tests = Inference(
        kind=kind,
        n_permutations=n_permutations,
        forming_p=component_threshold,
        seed=random_state,
        n_jobs=n_jobs,
    )
    subjects, y = unpack(X, y)
    design = Design.check(y, len(subjects), confounds, sites, families)
    pair = None if contrast is None else check_contrast(design, contrast)
    if isinstance(subjects, Connectomes):
        connectomes = on_atlas(subjects, atlas_from_arguments(atlas, None, None))
    else:
        connectomes = Connectomes(subjects, atlas, smoothing=False, n_jobs=n_jobs)
    warn_if_confounded(design, connectomes.n_samples)
    return run_tests(connectomes, design, pair, tests)


def check_contrast(design: Design, contrast: Sequence[Any]) -> tuple[int, int]:
    codes = [] if isinstance(contrast, str) else [group_index(design.classes, g) for g in contrast]
    if len(codes) != 2 or codes[0] == codes[1]:
        raise ValueError(f"A contrast is a pair of different groups; got {contrast!r}.")
    return codes[0], codes[1]


def run_tests(
    connectomes: Connectomes, design: Design, pair: tuple[int, int] | None, tests: Inference
) -> Comparison:
    atlas = connectomes.atlas
    values = np.arctanh(np.clip(connectomes.measure(tests.kind), -0.999999, 0.999999))
    if pair is not None:
        rows = np.flatnonzero(np.isin(design.codes, pair))
        codes = (design.codes[rows] == pair[1]).astype(int)
        design = replace(design[rows], classes=design.classes[list(pair)], codes=codes)
        values = values if len(rows) == len(values) else values[rows]
    pairs, members = _network_pairs(atlas)
    with blas_threads():
        model = LinearModel.prepare(
            values.astype(float), design, members, len(atlas), tests.forming_p
        )
        observed = model.explained(np.arange(len(values))[None])[0]
        null = _null_statistics(model, observed, design, tests)
    first, second = np.tril_indices(len(atlas), -1)
    names = np.array(atlas.names, dtype=object)
    edges = pd.DataFrame({"region_1": names[first], "region_2": names[second]})
    if len(design.classes) == 2:
        direction = np.sign(model.contrast.sum(axis=1) @ model.values)
        edges["t"] = direction * np.sqrt(model.f_statistic(observed))
    else:
        edges["f"] = model.f_statistic(observed)
    edges["p_uncorrected"] = (1 + null.own_counts) / (1 + tests.n_permutations)
    edges["p_fwe"] = p_values(observed, null.largest_edge)
    edges["q_fdr"] = _false_discovery_rates(observed, null.pooled_counts, tests.n_permutations)
    components = _test_components(edges, model.components(observed), null.largest_component, atlas)
    _test_network_pairs(edges, pairs, members, observed, null.pairs)
    summary = {
        "groups": [str(group) for group in design.classes],
        "global_p": float(p_values(observed.mean(), null.overall)),
        "n_significant_edges": int((edges["p_fwe"] <= LEVEL).sum()),
        "n_fdr_edges": int((edges["q_fdr"] <= LEVEL).sum()),
        "n_significant_network_pairs": int((pairs["p_fwe"] <= LEVEL).sum()),
        "n_significant_components": int((components["p_fwe"] <= LEVEL).sum()),
        "n_edges_tested": len(edges),
        "n_network_pairs_tested": len(pairs),
        "n_permutations": tests.n_permutations,
        "kind": tests.kind,
        "component_threshold": tests.forming_p,
    }
    return Comparison(summary, edges, pairs, components)


def _null_statistics(
    model: LinearModel, observed: Array, design: Design, tests: Inference
) -> Statistics:
    orders = design.permutations(tests.n_permutations, np.random.default_rng([tests.seed, 3]))
    size = int(np.clip(2**22 // (len(observed) * model.freedom[0]), 8, 100))
    tasks = [orders[batch] for batch in batches(len(orders), size)]
    progress = "Permuting subjects" if tests.verbose else None
    rows, counts = [], np.zeros((2, len(observed)), dtype=np.int64)
    for result in parallel_map(
        permuted_statistics, (model, observed), tasks, tests.n_jobs, progress
    ):
        rows.append(result[:4])
        counts += result[4:]
    return Statistics._make([*map(np.concatenate, zip(*rows, strict=True)), *counts])


def _false_discovery_rates(observed: Array, pooled_counts: Array, n_permutations: int) -> Array:
    """Benjamini-Hochberg on p-values from all edges' null values together.

    One edge's own permutations cannot give a p-value small enough for thousands of tests.
    """
    order = np.argsort(observed)
    ranks = len(observed) - np.searchsorted(observed[order], just_below(observed))
    rates = np.empty(len(observed))
    rates[order] = np.minimum.accumulate(
        ((pooled_counts + ranks) / (n_permutations + 1) / ranks)[order]
    )
    return np.minimum(rates, 1)


def _test_components(edges: pd.DataFrame, labels: Array, null: Array, atlas: Atlas) -> pd.DataFrame:
    """The components' table; `edges` gets their numbers and p-values."""
    found, sizes = np.unique(labels[labels >= 0], return_counts=True)
    order = np.argsort(-sizes, kind="stable")
    ends = np.array(np.tril_indices(len(atlas), -1))
    table = pd.DataFrame(
        {
            "component": np.arange(1, len(order) + 1),
            "n_edges": sizes[order],
            "n_regions": np.array(
                [len(np.unique(ends[:, labels == c])) for c in found[order]], int
            ),
            "p_fwe": p_values(sizes[order], null),
        }
    )
    for column, source in (("component", "component"), ("component_p_fwe", "p_fwe")):
        edges[column] = (
            pd.Series(labels).map(dict(zip(found[order], table[source], strict=True))).astype(float)
        )
    return table


def _network_pairs(atlas: Atlas) -> tuple[pd.DataFrame, sparse.csr_array]:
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


def _test_network_pairs(
    edges: pd.DataFrame,
    pairs: pd.DataFrame,
    members: sparse.csr_array,
    observed: Array,
    null: Array,
) -> None:
    """Add each pair's test. Pairs differ in size, so each is scaled by its own null spread."""
    # The observed labels count among the permutations, which keeps the test exact.
    totals = np.vstack([observed @ members, null])
    z = (totals - totals.mean(axis=0)) / np.maximum(totals.std(axis=0), 1e-12)
    if "t" in edges:
        pairs["mean_t"] = edges["t"].to_numpy() @ members / pairs["n_edges"]
    pairs["z"] = z[0]
    pairs["p_uncorrected"] = (totals >= just_below(totals[0])).mean(axis=0)
    pairs["p_fwe"] = p_values(z[0], z[1:].max(axis=1, initial=-np.inf))
    if len(pairs):
        edges["network_pair_p_fwe"] = pd.Series(members @ pairs["p_fwe"].to_numpy()).replace(
            0, np.nan
        )
