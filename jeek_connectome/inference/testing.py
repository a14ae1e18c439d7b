"""Test a term on every edge, region, pair of networks and component, and on all edges at once."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..connectomes.container import Connectomes
from ..connectomes.gram import kept_gram
from ..design.model import Model
from ..design.resampling import permutations, sign_leaders
from ..design.subjects import Design
from ..numerics.edges import count_edges
from ..parallel.threads import blas_threads
from ..settings import SIGNIFICANCE, InferenceSettings
from ..utils.checks import Array, check_memory
from ..utils.notices import notify
from ..utils.random_streams import Stream, random_stream
from .comparison import Comparison, ComparisonSummary, ModelSummary, least_p_value
from .components import TFNBS_START
from .corrections import is_near_the_level, p_values
from .effects import detectable_effect
from .engine import Null, Observed, draw_null, draw_overall, observe
from .focus import FocusSummary, describe_focus, edges_in_focus
from .remarks import describe_model, design_remarks
from .scales import ALL_EDGES, EdgeSets, edge_sets, scale_tables
from .scope import Scope, choose_scope, count_relabellings, why_untestable
from .statistics import chi2_to_t, f_to_chi2
from .workload import Workload, edge_tasks, whole_tasks

_MANY_CONTRASTS = 28  # those of 8 groups, whose tests take minutes
_UNREACHABLE_T = 1e4  # no effect would pass so high a threshold
# The columns that can show no less than `least_p_value`.
_BOUNDED_COLUMNS = ["p_uncorrected", "p_fwe", "q_fdr", "component_p_fwe", "network_pair_p_fwe"]


class Overall(NamedTuple):
    """Statistics of all edges at once. Each is (1 + n_draws,), with the cohort's own first."""

    sums: Array  # the statistic of the set of all edges
    largest: Array | None  # the largest chi2 of any edge; None if it was not asked for
    least_p: float  # that the design can show

    def p_value(self, statistics: Array) -> float:
        """The p-value of one of these statistics, or of another from the same draws."""
        return max(float(p_values(statistics[0], statistics[1:])), self.least_p)


class Tested(NamedTuple):
    comparison: Comparison
    scope: Scope  # the scans, the model and the measure that the tests used
    notices: list[str]  # for the caller to pass on to the user
    overall: Overall | None  # for the first test; None if the term cannot be tested


def run_tests(connectomes: Connectomes, model: Model, settings: InferenceSettings) -> Tested:
    """Test the model's term at every scale.

    Every edge counts alike here; `weighted_test` gives some more of the false discovery rate.
    """
    atlas = connectomes.atlas
    check_term(model, settings, len(atlas))
    focus = describe_focus(atlas, settings)
    in_focus = edges_in_focus(atlas, focus)
    sets = edge_sets(atlas, in_focus)
    with blas_threads():
        scope = choose_scope(connectomes, model, settings)
        described = describe_model(scope, settings)
        described["n_sparse_edges"] = int((scope.is_sparse & in_focus).sum())
        workload = _workload(scope, settings, sets)
        left_out = scope.is_sparse | ~in_focus
        tasks = edge_tasks(scope.has_region, settings.n_permutations, left_out)
        observed = observe(workload, tasks)
        if not described["untestable"] and np.isnan(observed.chi2).all():
            which = "edge" if focus is None else "edge of the focus"
            described["untestable"] = f"no {which} is present in enough subjects."
        if described["untestable"]:
            null = _no_evidence(observed)
        else:
            null = draw_null(workload, tasks, observed)
        tables = scale_tables(atlas, workload, sets, observed, null)

    least_p = least_p_value(described)
    for table in tables.values():
        for name in table.columns.intersection(_BOUNDED_COLUMNS):
            table[name] = table[name].clip(least_p)
    if described["untestable"]:  # no null was drawn, so there is none to pool
        tables["edges"]["p_pooled"] = tables["edges"]["p_pooled"].clip(lower=1)

    summary = _summarize(described, focus, tables, scope, observed, null, settings)
    notices = design_remarks(summary, model, settings)
    if "global" in summary["near_the_level"]:
        notices.append(
            f"The global p of the {scope.measure.kind}, {summary['global_p']:.3f}, is within its "
            f"Monte Carlo error of {SIGNIFICANCE:.0%}. Draw more permutations to settle it."
        )
    overall = None
    if not summary["untestable"]:
        overall = Overall(
            sums=np.append(observed.of_sets[ALL_EDGES], null.of_sets[:, ALL_EDGES]),
            largest=np.append(np.nanmax(observed.chi2), null.largest),
            least_p=least_p,
        )
    return Tested(Comparison(summary, atlas=atlas, **tables), scope, notices, overall)


def global_test(
    connectomes: Connectomes, model: Model, settings: InferenceSettings
) -> float | None:
    """Compute the `global_p` of `run_tests` alone, or None if the term cannot be tested."""
    with blas_threads():
        scope = choose_scope(connectomes, model, settings)
    overall = overall_statistics(scope, settings, with_largest=False)
    return None if overall is None else overall.p_value(overall.sums)


def overall_statistics(
    scope: Scope, settings: InferenceSettings, with_largest: bool
) -> Overall | None:
    """Compute the `overall` of `run_tests` alone, or None if the term cannot be tested.

    The draws are the same, but no table is made. The sums alone need no edge's own null: for 49
    scans of 332 regions, they take under a tenth of the time.
    """
    n_relabellings = count_relabellings(scope, is_one_sided=bool(settings.side))
    if why_untestable(scope, n_relabellings):
        return None
    atlas = scope.connectomes.atlas
    in_focus = edges_in_focus(atlas, describe_focus(atlas, settings))
    with blas_threads():
        workload = _workload(scope, settings, edge_sets(atlas, in_focus))
        tasks = whole_tasks(scope.has_region, left_out=scope.is_sparse | ~in_focus)
        # Only the plain logarithm is tested as it is stored, and so as a model saw it.
        gram = kept_gram(scope.connectomes, scope.measure) if scope.measure.name == "log" else None
        drawn = draw_overall(workload, tasks, with_largest, gram)
    if drawn is None:
        return None
    sums, largest = drawn
    return Overall(sums, largest if with_largest else None, least_p=1 / n_relabellings)


def check_term(model: Model, settings: InferenceSettings, n_regions: int, n_kinds: int = 1) -> None:
    """Refuse, before any work, tests that have no meaning or that cannot fit in memory.

    `n_kinds` is the number of measures whose tables are held at once.
    """
    term = model.term
    n_contrasts = len(term.contrasts)
    n_tested = n_contrasts if settings.n_permutations else 0
    if n_tested > 1:
        what = (
            f"Testing the {n_tested:,} contrasts of {term.name} on {n_regions:,} regions "
            "(fewer levels make fewer)"
        )
    else:
        what = f"A study of {n_regions:,} regions"

    # Each edge has its names and tests, in about 400 bytes. For each contrast it has six doubles
    # while it is tested, and four in each of three tables for each measure.
    bytes_per_edge = 400 + 8 * n_tested * (6 + 4 * 3 * n_kinds)
    # A contrast's bootstrap keeps some ten sets of signs in single precision. It also keeps each
    # draw's sum in every region twice, once in single and once in double precision.
    bytes_per_draw = n_tested * (4 * 10 * len(model) + (4 + 8) * n_regions)
    n_bytes = count_edges(n_regions) * bytes_per_edge + settings.n_permutations * bytes_per_draw
    check_memory(n_bytes, what)

    if n_tested > _MANY_CONTRASTS:
        notify(
            f"{term.name} has {n_tested:,} contrasts, so its tests take about that many "
            "times as long as those of two groups."
        )
    if settings.side and n_contrasts > 1:
        raise ValueError(
            f"{term.name} has {n_contrasts} contrasts, so its test has no "
            "direction. Keep two levels of it, or leave out the direction."
        )


def _workload(scope: Scope, settings: InferenceSettings, sets: EdgeSets) -> Workload:
    """Gather what the tasks share. All random draws are made here, before any work is spread."""
    design = scope.model.design
    rng = random_stream(settings.random_state, Stream.NULL_COHORTS)
    if scope.is_pooled and len(design):
        draws = _draw_orders(design, settings.n_permutations, rng)
    else:
        draws = _draw_signs(design, settings.n_permutations, rng)
    shuffle_keys = _draw_shuffle_keys(design, draws.shape, rng) if scope.permutes_edges else None
    workload = Workload(
        model=scope.model,
        strata=scope.strata,
        is_pooled=scope.is_pooled,
        values=scope.values,
        measure=scope.measure,
        settings=settings,
        sets=sets.members,
        draws=draws,
        shuffle_keys=shuffle_keys,
    )
    if settings.component_statistic != "tfnbs":
        return workload

    # The threshold-free statistic needs every edge whose height exceeds its lowest threshold.
    squared_start = np.array(TFNBS_START**2)
    df = workload.df_of_t()
    threshold = squared_start if df is None else f_to_chi2(squared_start, df)
    return replace(workload, threshold=float(threshold))


def _draw_orders(design: Design, n_draws: int, rng: np.random.Generator) -> Array:
    """Permute the people or families within site; (n_draws, n_units)."""
    _, first_scans = np.unique(design.units, return_index=True)
    one_row_per_unit = replace(design[first_scans], families=None)
    return permutations(one_row_per_unit, n_draws, rng)


def _draw_signs(design: Design, n_draws: int, rng: np.random.Generator) -> Array:
    """Give each person or family a sign, which is that of its leader; (n_draws, n_units)."""
    leaders = sign_leaders(design)
    is_flipped = rng.integers(2, size=(n_draws, len(leaders)), dtype=np.int8)
    signs = 1 - 2 * is_flipped
    # Indexing would lay the result out by columns, and every task would have to copy it.
    return signs.take(leaders, axis=1)


def _draw_shuffle_keys(design: Design, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Add a uniform number to each unit's site number, in the shape (n_draws, n_units)."""
    shuffle_keys = rng.random(shape)
    if design.sites is not None:
        site_of_scan, _ = pd.factorize(design.sites)
        site_of_unit = np.zeros(shape[1])
        site_of_unit[design.units] = site_of_scan
        shuffle_keys += site_of_unit
    return shuffle_keys


def _no_evidence(observed: Observed) -> Null:
    """Make a null of one draw that reaches every statistic, for a design that cannot be tested."""
    counts = np.ones(len(observed.chi2))
    return Null(
        largest=np.full(1, np.inf),
        of_sets=observed.of_sets[None],
        suprathreshold=observed.suprathreshold,
        edge_counts=counts,
        pooled_counts=counts,
    )


def _global_p(described: ModelSummary, observed: Observed, null: Null) -> float:
    """The p-value of the set of all edges."""
    p = float(p_values(observed.of_sets[ALL_EDGES], null.of_sets[:, ALL_EDGES]))
    return max(p, least_p_value(described))


def _summarize(
    described: ModelSummary,
    focus: FocusSummary | None,
    tables: dict[str, pd.DataFrame],
    scope: Scope,
    observed: Observed,
    null: Null,
    settings: InferenceSettings,
) -> ComparisonSummary:
    """Add what the tests found to what was known before them."""
    untestable = described["untestable"]
    global_p = _global_p(described, observed, null)

    def count_significant(scale: str) -> int:
        return int((tables[scale]["p_fwe"] <= SIGNIFICANCE).sum())

    return {
        **described,
        "global_p": global_p,
        "n_significant_edges": count_significant("edges"),
        "n_fdr_edges": int((tables["edges"]["q_fdr"] <= settings.rate).sum()),
        "n_significant_network_pairs": count_significant("network_pairs"),
        "n_significant_components": count_significant("components"),
        "n_significant_regions": count_significant("regions"),
        "n_edges_tested": 0 if untestable else int(np.isfinite(observed.chi2).sum()),
        "n_network_pairs_tested": 0 if untestable else len(tables["network_pairs"]),
        "near_the_level": {} if untestable else _near_the_level(global_p, tables, settings),
        "n_permutations": settings.n_permutations,
        "kind": scope.measure.kind,
        "direction": settings.direction,
        "component_threshold": settings.component_threshold,
        "component_statistic": settings.component_statistic,
        "fdr": settings.rate,
        "is_weighted": False,
        "detectable_effect": None if untestable else _detectable_effect(scope, observed, null),
        "focus": focus,
    }


def _near_the_level(
    global_p: float, tables: dict[str, pd.DataFrame], settings: InferenceSettings
) -> dict[str, int]:
    """Count the tests that another seed might decide the other way, at each scale that has any."""
    p_by_scale = {"global": global_p}
    for scale, table in tables.items():
        p_by_scale[scale] = table["p_fwe"]
    counts = {}
    for scale, p in p_by_scale.items():
        n_near = int(is_near_the_level(p, settings.n_permutations).sum())
        if n_near:
            counts[scale] = n_near
    return counts


def _detectable_effect(scope: Scope, observed: Observed, null: Null) -> float | None:
    """Find the effect size that a typical edge needs to pass family-wise; None if none would do.

    It is of the contrast with the most degrees of freedom.
    """
    estimated = [pairs for pairs in scope.contrasts if ("variance", pairs) in observed.effects]
    surest = max(estimated, key=lambda pairs: scope.contrasts[pairs].df)
    df = scope.contrasts[surest].df
    critical_chi2 = max(np.quantile(null.largest, 1 - SIGNIFICANCE), 0)
    # One level that differs from the others does so in 2 of every n_levels pairs.
    dilution = np.prod([len(factor.levels) / 2 for factor in scope.model.term.factors])
    critical_t = float(chi2_to_t(critical_chi2 * dilution, df))
    if critical_t < _UNREACHABLE_T:
        return detectable_effect(observed.effects, surest, critical_t, df)
    return None
