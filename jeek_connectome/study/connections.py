"""Test direct and total connections, for the whole term and for each contrast."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..atlas import Atlas
from ..connectivity import JointKnowledgeConnectivity, tested_networks
from ..connectomes.container import Connectomes
from ..connectomes.measures import PARTIAL
from ..design.term import Term
from ..earlier.matching import earlier_t
from ..inference.comparison import Comparison
from ..inference.corrections import false_discovery_rates
from ..inference.options import LEVEL, Inference
from ..inference.prior import edge_prior, pool_for_prior
from ..inference.replication import earlier_weights
from ..inference.scope import Scope
from ..inference.testing import run_tests, weighted
from ..knowledge import Earlier
from ..networks.fitting import KnowledgeWeights, model_weights
from ..utils.checks import Array
from .question import Question

CONNECTIONS = {"direct": PARTIAL, "total": "correlation"}
SET_TABLES = ("network_pairs", "components", "regions")


class Findings(NamedTuple):
    """The tests of one kind of connection."""

    main: Comparison
    scope: Scope  # of the main comparison
    contrasts: dict[str, Comparison]
    # Gives other tests of these edges the weights that these have.
    reweigh: Callable[[Comparison], Comparison] = copy.copy


@dataclass(frozen=True)
class Differences:
    by_kind: dict[str, Findings]  # empty without permutations
    networks: JointKnowledgeConnectivity | None = None  # differing where direct connections do
    knowledge_effect: dict[str, int] | None = None

    @property
    def connections(self) -> dict[str, Findings]:
        return {name: self.by_kind[kind] for name, kind in CONNECTIONS.items() if self.by_kind}


def find_differences(
    connectomes: Connectomes,
    question: Question,
    paper: JointKnowledgeConnectivity,
    tests: Inference,
    is_weighted: bool,
    earlier: Earlier | None,
) -> Differences:
    """`paper` is the fitted estimator whose knowledge and settings weight the direct tests."""
    if not tests.n_permutations:
        return Differences({})
    kinds = dict.fromkeys([*CONNECTIONS.values(), tests.kind])
    by_kind = {kind: _test(connectomes, question, replace(tests, kind=kind)) for kind in kinds}
    networks, effect = None, None
    if is_weighted:
        plain = by_kind[PARTIAL].main
        everyone = pool_for_prior(paper, connectomes, by_kind[PARTIAL].scope.sampling)
        prior = edge_prior(paper, everyone, model_weights(paper))
        for name, kind in CONNECTIONS.items():
            weights = partial(
                _weights,
                prior.weights if kind == PARTIAL else None,
                earlier,
                name,
                connectomes.atlas,
                tests.side,
            )
            by_kind[kind] = _weighted(by_kind[kind], question, weights)
        if not plain.summary["untestable"] and (tests.n_permutations + 1) * tests.fdr >= 1:
            without = prior
            if paper.knowledge_ is not None:
                without = edge_prior(paper, everyone, KnowledgeWeights(None, None, None))
            effect = {
                "with_knowledge": weighted(plain, prior.weights).summary["n_fdr_edges"],
                "without_knowledge": weighted(plain, without.weights).summary["n_fdr_edges"],
                "unweighted": plain.summary["n_fdr_edges"],
            }
            if question.is_about_groups:
                networks = tested_networks(paper, prior.network, by_kind[PARTIAL].main, tests.seed)
    corrected = {kind: _across_contrasts(own, tests.fdr) for kind, own in by_kind.items()}
    return Differences(corrected, networks, effect)


def _test(connectomes: Connectomes, question: Question, tests: Inference) -> Findings:
    contrasts = {
        name: run_tests(connectomes[rows], model, tests).comparison
        for name, (rows, model) in question.contrasts.items()
    }
    return Findings(*run_tests(connectomes, question.model, tests), contrasts)


def _weights(
    prior: Array | None,
    earlier: Earlier | None,
    connection: str,
    atlas: Atlas,
    side: int,
    term: Term | None,
) -> Array | None:
    """JEEK's, and beside them the earlier study's for this `term`, if there is one."""
    if term is None or earlier is None or connection not in earlier.statistics:
        return prior
    t = earlier_t(earlier, connection, term, atlas)
    return earlier_weights(t, 1.0 if prior is None else prior, side)


def _weighted(
    findings: Findings, question: Question, weights: Callable[[Term | None], Array | None]
) -> Findings:
    if (own := weights(question.model.term)) is None:
        return findings
    contrasts = {
        name: weighted(findings.contrasts[name], np.asarray(weights(model.term)))
        for name, (_, model) in question.contrasts.items()
    }
    main, reweigh = weighted(findings.main, own), partial(weighted, weights=own)
    if own.ndim == 2:
        alone = (
            findings.main if (prior := weights(None)) is None else weighted(findings.main, prior)
        )
        edges = main.edges.assign(q_fdr_without_earlier=alone.edges["q_fdr"])
        main = replace(main, edges=edges)
    return Findings(main, findings.scope, contrasts, reweigh)


def _across_contrasts(findings: Findings, fdr: float) -> Findings:
    """Bonferroni's correction of the family-wise tests, and one false discovery rate for all."""
    if not (count := len(findings.contrasts)):
        return findings
    edges = [own.edges for own in findings.contrasts.values()]
    p = np.concatenate([own["p_pooled"] / own.get("weight", 1) for own in edges])
    rates, contrasts = np.split(false_discovery_rates(p), count), {}
    for (name, own), q in zip(findings.contrasts.items(), rates, strict=True):
        tables = {level: getattr(own, level).copy() for level in ("edges", *SET_TABLES)}
        across = {"global_p": min(count * own.summary["global_p"], 1)}
        for level, table in tables.items():
            table["p_fwe_across_contrasts"] = corrected = (count * table["p_fwe"]).clip(upper=1)
            across[f"n_significant_{level}"] = int((corrected <= LEVEL).sum())
        # An edge never passes among all contrasts if it fails within its own.
        tables["edges"]["q_fdr_across_contrasts"] = q = np.maximum(q, own.edges["q_fdr"])
        across["n_fdr_edges"] = int((q <= fdr).sum())
        summary = own.summary | {"name": name, "across_contrasts": across}
        contrasts[name] = Comparison(summary, **tables)
    return findings._replace(contrasts=contrasts)
