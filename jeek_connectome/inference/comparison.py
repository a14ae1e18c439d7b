"""Test whether and where groups differ, by resampling subjects."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse, stats

from ..atlas import Atlas
from ..connectomes.container import Connectomes, edge_values, on_atlas, unpack
from ..connectomes.measures import KINDS, PARTIAL, Measure
from ..design.balance import warn_if_confounded
from ..design.resampling import count_relabellings, permutations
from ..design.subjects import Design
from ..io.atlases.loading import atlas_from_arguments
from ..parallel.threads import blas_threads
from ..utils.checks import Array, check_choice, check_count, check_number, listing
from ..utils.names import group_index
from ..utils.reuse import reused
from .contrast import estimable_contrasts, from_strength
from .corrections import (
    component_tests,
    false_discovery_rates,
    network_pair_tests,
    network_pairs,
    p_values,
    pooled_p_values,
)
from .effects import EFFECTS
from .engine import Null, Observed, Problem, draw_null, edge_tasks, observe
from .nulls import Permutation, WildBootstrap
from .scope import LEVEL, Scope, choose_scope, column_name, why_untestable


@dataclass(frozen=True, eq=False)
class Comparison:
    """Tests of a group difference.

    Attributes
    ----------
    summary : dict
        `global_p`, the counts of what is significant at 5%, and the settings. `untestable` is
        None, or why the design cannot show any difference. `left_out` names who was not used.
    edges : DataFrame
        Every edge, in the order of `sym_matrix_to_vec`: `t` (or `f` for more than two groups),
        `p_uncorrected`, `p_fwe`, `q_fdr`, `component`, `component_p_fwe`, `network_pair_p_fwe`;
        each group's `mean_<group>` and `n_<group>`; the `difference`, and the `effect_size` with
        its 95% interval. NaN where an edge could not be tested.
    network_pairs : DataFrame
        One row per pair of the atlas's networks.
    components : DataFrame
        The network-based statistic: one row per connected component, strongest first.
    """

    summary: dict[str, Any]
    edges: pd.DataFrame
    network_pairs: pd.DataFrame
    components: pd.DataFrame


@dataclass(frozen=True, kw_only=True)
class Inference:
    """How groups are compared: the arguments of `compare_groups`."""

    kind: str = PARTIAL
    n_permutations: int
    variances: str = "unequal"
    forming_p: float = 0.001
    component_statistic: str = "intensity"
    fdr: float = LEVEL
    seed: int
    n_jobs: int | None
    verbose: int = 0

    def __post_init__(self) -> None:
        check_choice("The tests' kind", self.kind, KINDS)
        check_count("n_permutations", self.n_permutations, 0)
        check_choice("variances", self.variances, ("unequal", "pooled"))
        check_number("component_threshold", self.forming_p, 0, 0.5)
        check_choice("component_statistic", self.component_statistic, ("intensity", "extent"))
        check_number("fdr", self.fdr, 0, 0.5)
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
    variances: str = "unequal",
    component_statistic: str = "intensity",
    random_state: int = 0,
    n_jobs: int | None = None,
) -> Comparison:
    """Test for a group difference: overall, by pair of networks, by component and by edge.

    All edges are tested, and count alike. `JointKnowledgeConnectivity(fdr=0.05)` weights them.

    Parameters
    ----------
    X, y, confounds, sites, families
        As in `DifferentialNetworkClassifier.fit`. Subjects with a blank confound or site are left
        out. A family is one observation; if most have several groups, the test is paired.
    atlas : anything that `load_atlas` takes, optional
    contrast : pair of groups, optional
        Compare only these; `t` is positive where the first is higher. Default: the two sorted
        groups, or an omnibus test of more.
    kind : {"partial correlation", "correlation", "sqrt", "log"}
        Each subject's connectivity.
    n_permutations : int, default=1000
        The number of null cohorts drawn.
    component_threshold : float, default=0.001
        The uncorrected parametric p-value at which an edge joins a component.
    variances : {"unequal", "pooled"}, default="unequal"
        Welch's t or its generalization, with a wild bootstrap; or the pooled t or F, with
        permutations within site, which takes all subjects to be equally noisy.
    component_statistic : {"intensity", "extent"}, default="intensity"
        The summed excess over the threshold, in each direction; or the number of edges.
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
        variances=variances,
        forming_p=component_threshold,
        component_statistic=component_statistic,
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
    warn_if_confounded(design, connectomes.n_samples, connectomes.observed)
    return run_tests(connectomes, design, pair, tests)


def check_contrast(design: Design, contrast: Sequence[Any]) -> tuple[int, int]:
    codes = [] if isinstance(contrast, str) else [group_index(design.classes, g) for g in contrast]
    if len(codes) != 2 or codes[0] == codes[1]:
        raise ValueError(f"A contrast is a pair of different groups; got {contrast!r}.")
    return codes[0], codes[1]


def run_tests(
    connectomes: Connectomes,
    design: Design,
    pair: tuple[int, int] | None,
    tests: Inference,
    weights: Array | None = None,
) -> Comparison:
    """Test all groups, or a pair. `weights` on the edges must not depend on the labels."""
    if pair is not None:
        rows = np.flatnonzero(np.isin(design.codes, pair))
        codes = (design.codes[rows] == max(pair)).astype(int)
        design = replace(design[rows], classes=design.classes[sorted(pair)], codes=codes)
        connectomes = connectomes[rows]
    with blas_threads():
        scope = choose_scope(connectomes, design, tests.kind)
        untestable = why_untestable(scope)
        pairs, members = network_pairs(connectomes.atlas)
        is_pooled = tests.variances == "pooled" and (scope.design.n_groups_in_unit == 1).all()
        observed, null = _statistics(scope, members, tests, is_pooled, not untestable)
    if not untestable and np.isnan(observed.strength).all():
        untestable = "no edge is present in 2 subjects of each group."
    groups = [str(group) for group in design.classes]
    is_reversed = pair is not None and pair[0] > pair[1]
    edges = _edge_table(connectomes.atlas, observed, groups, -1 if is_reversed else 1)
    n_relabellings = count_relabellings(scope.design) if len(scope.design) else 1.0
    if null is None:
        # No design that cannot be tested is evidence of anything.
        null = Null(
            np.full(1, np.inf), observed.energy[None], observed.supra, *np.ones((2, len(edges)))
        )
    least_p = 1.0 if untestable else 1 / n_relabellings
    components = _add_tests(edges, pairs, members, observed, null, tests, groups, weights, least_p)
    summary = {
        "groups": groups[::-1] if is_reversed else groups,
        "global_p": max(float(p_values(observed.energy[0], null.energy[:, 0])), least_p),
        "n_significant_edges": int((edges["p_fwe"] <= LEVEL).sum()),
        "n_fdr_edges": int((edges["q_fdr"] <= tests.fdr).sum()),
        "n_significant_network_pairs": int((pairs["p_fwe"] <= LEVEL).sum()),
        "n_significant_components": int((components["p_fwe"] <= LEVEL).sum()),
        "n_edges_tested": 0 if untestable else int(np.isfinite(observed.strength).sum()),
        "n_network_pairs_tested": 0 if untestable else len(pairs),
        "n_permutations": tests.n_permutations,
        "kind": tests.kind,
        "component_threshold": tests.forming_p,
        "component_statistic": tests.component_statistic,
        "variances": "pooled" if is_pooled else "unequal",
        "fdr": tests.fdr,
        "is_weighted": weights is not None,
        "untestable": untestable,
        "n_relabellings": n_relabellings,
        "detectable_effect": None if untestable else _detectable_effect(scope, observed, null),
    } | _describe_scope(scope)
    _warn(summary, design)
    return Comparison(summary, edges, pairs, components)


def _statistics(
    scope: Scope, members: sparse.csr_array, tests: Inference, is_pooled: bool, with_null: bool
) -> tuple[Observed, Null | None]:
    design, connectomes = scope.design, scope.connectomes

    def compute() -> tuple[Observed, Null | None]:
        rng, count = np.random.default_rng([tests.seed, 3]), tests.n_permutations
        if is_pooled and len(design):
            people = design[np.unique(design.units, return_index=True)[1]]
            draws = permutations(replace(people, families=None), count, rng)
        else:
            draws = 1 - 2 * rng.integers(
                2, size=(count, design.units.max(initial=0) + 1), dtype=np.int8
            )
        problem = Problem(
            values=edge_values(connectomes, scope.measure),
            is_bounded=tests.kind != "log",
            design=design,
            sets=sparse.hstack([np.ones((members.shape[0], 1)), members], "csr", np.float32),
            null=Permutation if is_pooled else WildBootstrap,
            draws=draws,
            forming_p=tests.forming_p,
        )
        tasks = edge_tasks(scope.has_region, count)
        observed = observe(problem, tasks, tests.n_jobs)
        if not with_null or np.isnan(observed.strength).all():
            return observed, None
        progress = f"Testing {tests.kind}" if tests.verbose else None
        return observed, draw_null(problem, tasks, observed, tests.n_jobs, progress)

    who = (connectomes.store, connectomes.rows, design.codes, design.units, design.terms)
    how = (
        scope.measure,
        members.indices,
        is_pooled,
        tests.n_permutations,
        tests.forming_p,
        tests.seed,
    )
    return reused(("tests", who, how), compute)


def pair_ending(groups: Sequence[Any] | Array, pair: tuple[int, int]) -> str:
    """What follows the name of a column that belongs to one pair of groups."""
    return "" if len(groups) == 2 else f" ({groups[pair[0]]} vs {groups[pair[1]]})"


def _edge_table(atlas: Atlas, observed: Observed, groups: list[str], sign: int) -> pd.DataFrame:
    first, second = np.tril_indices(len(atlas), -1)
    names, blank = np.array(atlas.names, dtype=object), np.full(len(first), np.nan)
    table = {"region_1": names[first], "region_2": names[second]}
    table["t" if len(groups) == 2 else "f"] = sign * observed.statistic
    for code, group in enumerate(groups):
        table[f"mean_{group}"] = observed.effects.get(("mean", code), blank)
        table[f"n_{group}"] = np.nan_to_num(observed.effects.get(("n", code), blank)).astype(int)
    for pair in combinations(range(len(groups)), 2):
        difference, size, *bounds = (
            sign * observed.effects.get((n, pair), blank) for n in EFFECTS[:4]
        )
        for name, column in zip(EFFECTS, (difference, size, *bounds[::sign]), strict=False):
            table[name + pair_ending(groups, pair)] = column
    return pd.DataFrame(table)


def _add_tests(
    edges: pd.DataFrame,
    pairs: pd.DataFrame,
    members: sparse.csr_array,
    observed: Observed,
    null: Null,
    tests: Inference,
    groups: list[str],
    weights: Array | None,
    least_p: float,
) -> pd.DataFrame:
    """Add the p-values to `edges` and `pairs`, none below `least_p`; return the components."""
    tested, n_draws = ~np.isnan(observed.strength), len(null.largest)
    own = np.where(tested, (1 + null.own_counts) / (1 + n_draws), np.nan)
    edges["p_uncorrected"] = own.clip(least_p)
    edges["p_fwe"] = p_values(observed.strength, null.largest).clip(least_p)
    pooled = pooled_p_values(observed.strength, null.pooled_counts, n_draws)
    edges["p_pooled"], edges["q_fdr"] = pooled, false_discovery_rates(pooled).clip(least_p)
    if weights is not None:
        edges["weight"] = weights / (weights[tested].mean() if tested.any() else 1)
        edges["q_fdr_unweighted"] = edges["q_fdr"]
        edges["q_fdr"] = false_discovery_rates(pooled, edges["weight"].to_numpy()).clip(least_p)
    by_intensity = tests.component_statistic == "intensity"
    components, edges["component"] = component_tests(observed, null, by_intensity, groups)
    components["p_fwe"] = components["p_fwe"].clip(least_p)
    edges["component_p_fwe"] = edges["component"].map(components.set_index("component")["p_fwe"])
    if "t" in edges:
        pairs["mean_t"] = edges["t"].fillna(0).to_numpy() @ members / (tested @ members).clip(1)
    for name, column in network_pair_tests(observed.energy[1:], null.energy[:, 1:]).items():
        pairs[name] = column if name == "z" else column.clip(least_p)
    if len(pairs):
        edges["network_pair_p_fwe"] = pd.Series(members @ pairs["p_fwe"].to_numpy()).replace(
            0, np.nan
        )
    return components


def _detectable_effect(scope: Scope, observed: Observed, null: Null) -> float | None:
    """The effect size at which a typical edge would pass family-wise, 4 times in 5."""
    contrasts = estimable_contrasts(scope.design, np.ones(len(scope.design), dtype=bool))
    errors = np.ravel([c for (name, _), c in observed.effects.items() if name == EFFECTS[-1]])
    # One group that differs from the others does so in 2 of every n_groups pairs.
    needed = np.quantile(null.largest, 1 - LEVEL) * len(scope.design.classes) / 2
    t = np.sqrt(from_strength(needed, max(contrast.freedom for contrast in contrasts.values())))
    size = float((t + stats.norm.ppf(0.8)) * np.nanmedian(errors))
    return size if np.isfinite(size) else None


def _describe_scope(scope: Scope) -> dict[str, Any]:
    common, names = scope.measure.common_regions, scope.connectomes.atlas.names
    return {
        "n_subjects_tested": len(scope.design),
        "left_out": scope.left_out,
        "adjusted_for": [column_name(name) for name in scope.design.confounds],
        "is_paired": scope.design.is_paired,
        "sparse_regions": [] if common is None else np.delete(names, common).tolist(),
        "effective_ridge": scope.measure.effective_ridge,
    }


def tested_measure(atlas: Atlas, summary: dict[str, Any]) -> Measure:
    """The measure that a comparison with this summary tested."""
    common = tuple(i for i, name in enumerate(atlas.names) if name not in summary["sparse_regions"])
    return Measure(
        summary["kind"],
        common_regions=common if summary["sparse_regions"] else None,
        effective_ridge=summary["effective_ridge"],
    )


def _warn(summary: dict[str, Any], design: Design) -> None:
    remarks = []
    if summary["untestable"]:
        remarks.append(f"Cannot be tested: {summary['untestable']}")
    by_reason = defaultdict(list)
    for subject, reason in summary["left_out"].items():
        by_reason[reason].append(subject)
    remarks += [
        f"The tests leave out {listing(subjects, 20)}: each {reason}."
        for reason, subjects in by_reason.items()
    ]
    idle = [
        column_name(n) for n in design.confounds if column_name(n) not in summary["adjusted_for"]
    ]
    if idle and not summary["is_paired"]:
        remarks.append(f"Nothing was adjusted for {listing(idle)}: blank, or the same in everyone.")
    if regions := listing(summary["sparse_regions"], 20):
        fate = (
            "no partial correlation conditions on them"
            if summary["kind"] == PARTIAL
            else "they are not tested"
        )
        remarks.append(f"Too many subjects lack the regions {regions}, so {fate}.")
    for remark in remarks:
        warnings.warn(remark, stacklevel=4)
