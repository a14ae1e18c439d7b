"""Test a term on every edge, region, pair of networks and component, and on all edges at once."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..atlas import Atlas
from ..connectomes.container import Connectomes
from ..design.model import Model
from ..design.resampling import permutations, sign_blocks
from ..parallel.threads import blas_threads
from ..utils.checks import Array
from .comparison import Comparison
from .components import TFNBS_START
from .corrections import false_discovery_rates, p_values
from .effects import detectable_effect
from .engine import Null, Observed, Problem, Task, draw_null, edge_tasks, observe
from .options import LEVEL, Inference
from .remarks import describe_model, near_the_level, remarks
from .scope import Scope, choose_scope, count_relabellings, why_untestable
from .statistics import to_chi2, to_t
from .tables import EdgeSets, component_table, edge_sets, edge_table, region_table, set_table


class Tested(NamedTuple):
    comparison: Comparison
    scope: Scope


def run_tests(connectomes: Connectomes, model: Model, tests: Inference) -> Tested:
    """Every edge counts alike here; `weighted` gives some more of the false discovery rate."""
    check_direction(model, tests)
    atlas, sets = connectomes.atlas, edge_sets(connectomes.atlas)
    with blas_threads():
        scope = choose_scope(connectomes, model, tests)
        n_relabellings = count_relabellings(scope, bool(tests.side))
        untestable = why_untestable(scope, n_relabellings)
        problem = _problem(scope, tests, sets)
        tasks = edge_tasks(scope.has_region, tests.n_permutations)
        observed = observe(problem, tasks)
        if not untestable and np.isnan(observed.chi2).all():
            untestable = "no edge is present in enough subjects."
        null = _no_evidence(observed) if untestable else draw_null(problem, tasks, observed)
        least_p = 1.0 if untestable else 1 / n_relabellings
        tables = _tables(atlas, problem, sets, observed, null, least_p)
    edges, pairs, components, regions = tables
    global_p = max(float(p_values(observed.of_sets[0], null.of_sets[:, 0])), least_p)
    summary = describe_model(scope, atlas) | {
        "global_p": global_p,
        "n_significant_edges": int((edges["p_fwe"] <= LEVEL).sum()),
        "n_fdr_edges": int((edges["q_fdr"] <= tests.fdr).sum()),
        "n_significant_network_pairs": int((pairs["p_fwe"] <= LEVEL).sum()),
        "n_significant_components": int((components["p_fwe"] <= LEVEL).sum()),
        "n_significant_regions": int((regions["p_fwe"] <= LEVEL).sum()),
        "n_edges_tested": 0 if untestable else int(np.isfinite(observed.chi2).sum()),
        "n_network_pairs_tested": 0 if untestable else len(pairs),
        "near_the_level": {} if untestable else near_the_level(global_p, tables, tests),
        "n_permutations": tests.n_permutations,
        "kind": tests.kind,
        "direction": tests.direction,
        "component_threshold": tests.forming_p,
        "component_statistic": tests.component_statistic,
        "fdr": tests.fdr,
        "is_weighted": False,
        "untestable": untestable,
        "n_relabellings": n_relabellings,
        "detectable_effect": None if untestable else _detectable_effect(scope, observed, null),
    }
    for remark in remarks(summary, model, tests):
        warnings.warn(remark, stacklevel=3)
    return Tested(Comparison(summary, *tables), scope)


def check_direction(model: Model, tests: Inference) -> None:
    if tests.side and len(model.term.contrasts) > 1:
        raise ValueError(
            f"{model.term.name} has {len(model.term.contrasts)} contrasts, so its test has no "
            "direction. Keep two levels of it, or leave out the direction."
        )


def weighted(comparison: Comparison, weights: Array) -> Comparison:
    """With weights on the false discovery rate, which must not depend on the tested term.

    Two rows of them are for a positive and a negative t, as two one-sided tests of each edge.
    """
    edges, summary = comparison.edges, comparison.summary
    p = edges["p_pooled"].to_numpy()
    tested = weights[..., ~np.isnan(p)]
    weights = weights / (tested.mean() if tested.size else 1)
    if weights.ndim == 2:
        weights = np.where(edges.get("t", edges.get("f")) < 0, weights[1], weights[0])
        # However great its weight, an edge needs evidence of its own: a one-sided p of 5%.
        is_two_sided = "t" in edges and summary["direction"] == "both"
        weights = np.where(p > LEVEL * (1 + is_two_sided), weights.clip(max=1), weights)
    q = false_discovery_rates(p, weights).clip(least_p_value(summary))
    return replace(
        comparison,
        summary=summary | {"is_weighted": True, "n_fdr_edges": int((q <= summary["fdr"]).sum())},
        edges=edges.assign(weight=weights, q_fdr_unweighted=edges["q_fdr"], q_fdr=q),
    )


def least_p_value(summary: dict[str, Any]) -> float:
    return 1.0 if summary["untestable"] else 1 / summary["n_relabellings"]


def _problem(scope: Scope, tests: Inference, sets: EdgeSets) -> Problem:
    """With all random draws made, before any work is spread."""
    design, count = scope.model.design, tests.n_permutations
    rng = np.random.default_rng([tests.seed, 3])
    if scope.is_pooled and len(design):
        people = design[np.unique(design.units, return_index=True)[1]]
        draws = permutations(replace(people, families=None), count, rng)
    else:
        leaders = sign_blocks(design)
        draws = (1 - 2 * rng.integers(2, size=(count, len(leaders)), dtype=np.int8))[:, leaders]
    problem = Problem(
        scope.model, scope.levels, scope.is_pooled, scope.values, tests, sets.members, draws, None
    )
    if tests.component_statistic != "tfnbs":
        return problem
    freedom, start = _freedom_of_t(problem), np.array(TFNBS_START**2)
    return replace(problem, threshold=float(start if freedom is None else to_chi2(start, freedom)))


def _freedom_of_t(problem: Problem) -> float | None:
    """On an edge that everyone has; None if the statistic is not a t."""
    everyone = Task(np.ones(len(problem.model), dtype=bool), np.zeros(0, int))
    if len(problem.model.term.contrasts) > 1 or not (contrasts := problem.contrasts(everyone)):
        return None
    return problem.statistic(everyone, contrasts).freedom


def _no_evidence(observed: Observed) -> Null:
    """A null that every statistic ties with, for a design that cannot be tested."""
    counts = np.ones(len(observed.chi2))
    return Null(np.full(1, np.inf), observed.of_sets[None], observed.suprathreshold, counts, counts)


def _tables(
    atlas: Atlas, problem: Problem, sets: EdgeSets, observed: Observed, null: Null, least_p: float
) -> list[pd.DataFrame]:
    """Of edges, pairs of networks, components and regions, with no p-value below `least_p`."""
    term, freedom = problem.model.term, _freedom_of_t(problem)

    def height(excess: Array) -> Array:
        root = excess + np.sqrt(problem.threshold or 0)
        return root if freedom is None else to_t(root**2, freedom)

    edges = edge_table(atlas, term, observed, null)
    edges["q_fdr"] = false_discovery_rates(edges["p_pooled"].to_numpy())
    statistic = problem.tests.component_statistic
    components, columns = component_table(term, observed, null, statistic, height)
    edges = edges.assign(**columns)
    members = sets.members[:, sets.of_pairs]
    own, drawn = observed.of_sets[sets.of_pairs], null.of_sets[:, sets.of_pairs]
    pairs = set_table(sets.pairs, members, edges, own, drawn)
    if len(pairs):
        edges["network_pair_p_fwe"] = pd.Series(members @ pairs["p_fwe"].to_numpy()).replace(
            0, np.nan
        )
    tables = [edges, pairs, components, region_table(atlas, sets, edges, observed, null)]
    for table in tables:
        for name in table.filter(regex="^(p_uncorrected|q_fdr|(.+_)?p_fwe)$"):
            table[name] = table[name].clip(least_p)
    return tables


def _detectable_effect(scope: Scope, observed: Observed, null: Null) -> float | None:
    """The effect size that a typical edge needs to pass family-wise, in the surest contrast."""
    known = [pairs for pairs in scope.contrasts if ("variance", pairs) in observed.effects]
    pairs = max(known, key=lambda pairs: scope.contrasts[pairs].freedom)
    # One level that differs from the others does so in 2 of every n_levels pairs.
    dilution = np.prod([len(factor.levels) / 2 for factor in scope.model.term.factors])
    needed = max(np.quantile(null.largest, 1 - LEVEL), 0) * dilution
    freedom = scope.contrasts[pairs].freedom
    if not (critical_t := float(to_t(needed, freedom))) < 1e4:
        return None
    return detectable_effect(observed.effects, pairs, critical_t, freedom)
