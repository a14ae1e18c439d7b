"""Test direct and total connections, for all groups and for each contrast, and tabulate them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..atlas import Atlas
from ..classifier import DifferentialNetworkClassifier, networks_like
from ..connectivity import JointKnowledgeConnectivity
from ..connectomes.container import Connectomes, edge_values, fill_missing
from ..connectomes.measures import PARTIAL
from ..design.subjects import Design
from ..inference.comparison import Comparison, Inference, run_tests, tested_measure
from ..inference.corrections import false_discovery_rates
from ..inference.motion import motion_dependence
from ..inference.prior import prior_weights
from ..inference.scope import LEVEL
from ..networks.fitting import KnowledgeWeights, model_weights
from ..networks.table import name_edges
from ..utils.checks import Array
from ..utils.edges import count_edges

CONNECTIONS = {"direct": PARTIAL, "total": "correlation"}
_LEADING_EDGES = 6


class Differences(NamedTuple):
    """Each list holds the main comparison and then the contrasts; without permutations, nothing."""

    connections: dict[str, list[Comparison]]
    main: list[Comparison]  # those of the study's `test_kind`
    networks: JointKnowledgeConnectivity | None  # differing where direct connections do
    knowledge_effect: dict[str, int] | None


def find_differences(
    classifier: DifferentialNetworkClassifier,
    connectomes: Connectomes,
    design: Design,
    pairs: list[tuple[int, int] | None],
    tests: Inference,
    weighted: bool,
) -> Differences:
    if not tests.n_permutations:
        return Differences({}, [], None, None)
    paper = classifier.connectivity_
    weights = prior_weights(paper, connectomes, model_weights(paper)) if weighted else None
    by_kind = {
        kind: _compare(
            connectomes,
            design,
            pairs,
            replace(tests, kind=kind),
            weights if kind == PARTIAL else None,
        )
        for kind in dict.fromkeys([*CONNECTIONS.values(), tests.kind])
    }
    direct, networks, effect = by_kind[PARTIAL][0], None, None
    if (
        weighted
        and not direct.summary["untestable"]
        and (tests.n_permutations + 1) * tests.fdr >= 1
    ):
        # Its tests are those above, which are not drawn again.
        networks = networks_like(classifier).set_params(
            fdr=tests.fdr,
            n_permutations=tests.n_permutations,
            variances=tests.variances,
            random_state=tests.seed,
        )
        networks.fit(connectomes, design.groups, **design.metadata)
        effect = _count_without_knowledge(networks, connectomes, direct)
    return Differences(
        {name: by_kind[kind] for name, kind in CONNECTIONS.items()},
        by_kind[tests.kind],
        networks,
        effect,
    )


def difference_summary(found: Differences) -> dict[str, Any]:
    return {
        "inference": _summarize(found.main) if found.main else None,
        "connections": {name: _summarize(tests) for name, tests in found.connections.items()},
        "knowledge_effect": found.knowledge_effect,
    }


def difference_tables(
    found: Differences, connectomes: Connectomes, design: Design
) -> dict[str, pd.DataFrame]:
    tables = _set_tables(found.main) if found.main else {}
    leading: dict[str, Any] = {}
    for name, comparisons in found.connections.items():
        tables[f"{name}_edges"] = pd.DataFrame(
            _every_edge(connectomes.atlas) | edge_columns(comparisons)
        )
        tables |= {f"{name}_{level}": table for level, table in _set_tables(comparisons).items()}
        leading |= _leading_values(connectomes, name, comparisons[0])
    if leading:
        tables["leading_edges"] = pd.DataFrame(
            {"subject": connectomes.ids, "group": design.groups} | leading
        )
    return tables


def motion_report(
    connectomes: Connectomes, design: Design, motion: Array
) -> tuple[dict[str, Any], pd.DataFrame]:
    """For each kind of connection, how its edges follow motion: in summary, and one by one."""
    summary, columns = {}, _every_edge(connectomes.atlas)
    for name, kind in CONNECTIONS.items():
        summary[name], columns[f"r_{name}"] = motion_dependence(connectomes, design, motion, kind)
    return summary, pd.DataFrame(columns)


def _every_edge(atlas: Atlas) -> dict[str, Any]:
    return name_edges(atlas, np.arange(count_edges(len(atlas))))


def _compare(
    connectomes: Connectomes,
    design: Design,
    pairs: list[tuple[int, int] | None],
    tests: Inference,
    weights: Array | None,
) -> list[Comparison]:
    """The main test, then each contrast, which is also corrected for the others."""
    main, *contrasts = (run_tests(connectomes, design, pair, tests, weights) for pair in pairs)
    if contrasts:
        p = np.concatenate([c.edges["p_pooled"] / c.edges.get("weight", 1) for c in contrasts])
        rates = np.split(false_discovery_rates(p), len(contrasts))
        for contrast, q in zip(contrasts, rates, strict=True):
            _correct_across(contrast, len(contrasts), q, tests.fdr)
    return [main, *contrasts]


def _correct_across(contrast: Comparison, n_contrasts: int, q: Array, fdr: float) -> None:
    """Bonferroni's correction of the family-wise tests, and one false discovery rate for all."""
    for table in (contrast.edges, contrast.network_pairs, contrast.components):
        table["p_fwe_across_contrasts"] = (n_contrasts * table["p_fwe"]).clip(upper=1)
    # An edge never passes among all contrasts if it fails within its own.
    contrast.edges["q_fdr_across_contrasts"] = q = np.maximum(q, contrast.edges["q_fdr"])
    contrast.summary["across_contrasts"] = {
        "global_p": min(n_contrasts * contrast.summary["global_p"], 1),
        "n_fdr_edges": int((q <= fdr).sum()),
        **{
            f"n_significant_{name}": int(
                (getattr(contrast, name)["p_fwe_across_contrasts"] <= LEVEL).sum()
            )
            for name in ("edges", "network_pairs", "components")
        },
    }


def _count_without_knowledge(
    networks: JointKnowledgeConnectivity, connectomes: Connectomes, main: Comparison
) -> dict[str, int]:
    """How many direct edges pass with the knowledge, with JEEK alone, and with no weights."""
    weights = prior_weights(networks, connectomes, KnowledgeWeights(None, None, None))
    p, fdr = main.edges["p_pooled"].to_numpy(), main.summary["fdr"]
    q = false_discovery_rates(p, weights / weights[~np.isnan(p)].mean())
    return {
        "with_knowledge": main.summary["n_fdr_edges"],
        "without_knowledge": int((q.clip(1 / main.summary["n_relabellings"]) <= fdr).sum()),
        "unweighted": int((main.edges["q_fdr_unweighted"] <= fdr).sum()),
    }


def _label(comparison: Comparison) -> str:
    groups = comparison.summary["groups"]
    return " vs ".join(groups) if len(groups) == 2 else "omnibus"


def _summarize(comparisons: list[Comparison]) -> dict[str, Any]:
    return comparisons[0].summary | {"contrasts": [c.summary for c in comparisons[1:]]}


def _set_tables(comparisons: list[Comparison]) -> dict[str, pd.DataFrame]:
    """The tests of pairs of networks and of components, for every contrast."""
    return {
        name: pd.concat(
            [getattr(c, name).assign(contrast=_label(c)) for c in comparisons], ignore_index=True
        )
        for name in ("network_pairs", "components")
    }


def edge_columns(comparisons: list[Comparison]) -> dict[str, Array]:
    """Every edge's statistics. A contrast's columns carry its name, as in "t (a vs b)"."""
    columns: dict[str, Array] = {}
    for i, comparison in enumerate(comparisons):
        ending = f" ({_label(comparison)})" if i else ""
        for name, values in comparison.edges.drop(columns=["region_1", "region_2"]).items():
            if not (i and name.startswith(("mean_", "n_"))):
                columns[f"{name}{ending}"] = values.to_numpy()
    return columns


def _leading_values(connectomes: Connectomes, name: str, main: Comparison) -> dict[str, Array]:
    """Each subject's correlation or partial correlation on the strongest edges that passed."""
    passed = main.edges[main.edges["q_fdr"] <= main.summary["fdr"]]
    leading = passed.loc[passed["p_pooled"].nsmallest(_LEADING_EDGES).index]
    if leading.empty:
        return {}
    edges, values = leading.index.to_numpy(), np.full((len(connectomes), len(leading)), np.nan)
    rows = np.flatnonzero(~np.isin(connectomes.ids, list(main.summary["left_out"])))
    read = edge_values(connectomes[rows], tested_measure(connectomes.atlas, main.summary)).read(
        edges
    )
    values[rows] = fill_missing(read, connectomes.observed[rows], np.nan, edges)
    labels = f"{name}: " + leading["region_1"] + " -- " + leading["region_2"]
    return dict(zip(labels, values.T, strict=True))
