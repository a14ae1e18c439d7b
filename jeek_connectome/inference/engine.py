"""Stream over blocks of edges, and keep of the null draws only what the corrections need.

Every edge's statistic is put on one scale, `chi2`, which is t^2 for a single contrast. A one-sided
test negates it where t has the other sign, so that larger always means stronger evidence. A set's
statistic, `of_sets`, sums over its edges.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..parallel.tasks import parallel_map
from ..utils.checks import Array
from .bootstrap import WildBootstrap
from .corrections import just_below
from .effects import ColumnKey, EffectSizes
from .pooled import PooledStatistic
from .statistics import BlockStatistics
from .tally import Thresholds
from .workload import MOST_TASK_EDGES, Task, Workload

# Sizes that keep a block's arrays small. They change no result but for rounding.
_OBSERVED_BLOCK_EDGES = 512
_NULL_BLOCK_STATISTICS = 2**19  # edges times draws
# Fewer values than this, edges times scans, are observed sooner than workers are started.
_LEAST_PARALLEL_VALUES = 2**21
# With more scans than this for each draw, their inner products cost more than the draws.
_MOST_SCANS_PER_DRAW = 2


class Suprathreshold(NamedTuple):
    """The edges past the threshold that forms components, with an entry per edge and draw."""

    draws: Array  # the entry's draw; 0 for the cohort itself
    edges: Array  # the edge's position among all edges
    is_positive: Array  # the sign of t; all true for several contrasts
    excess: Array  # sqrt(chi2) - sqrt(threshold)


class Observed(NamedTuple):
    """The cohort's own statistics. An edge that could not be tested has NaN."""

    statistic: Array  # (n_edges,): t, or F for several contrasts
    chi2: Array  # (n_edges,); negative against the direction of a one-sided test
    of_sets: Array  # (n_sets,), the statistic of each region, pair of networks, and all edges
    suprathreshold: Suprathreshold
    effects: dict[ColumnKey, Array]  # each (n_edges,): see `EffectSizes.columns`


class Null(NamedTuple):
    """What the corrections need of the null draws."""

    largest: Array  # (n_draws,), the largest chi2 of any edge
    of_sets: Array  # (n_draws, n_sets)
    suprathreshold: Suprathreshold
    edge_counts: Array  # (n_edges,), the draws in which this edge reaches its observed chi2
    pooled_counts: Array  # (n_edges,), the null values of all edges and draws that reach it


class _ObservedPart(NamedTuple):
    """What one task adds to `Observed`."""

    columns: dict[ColumnKey, Array]  # each with a value for each of the task's edges
    used_sets: Array  # the sets that hold any of those edges
    of_sets: Array  # (n_used_sets,)
    suprathreshold: list[Suprathreshold]  # one for each block


class _NullWork(NamedTuple):
    """What every task of the null shares."""

    workload: Workload
    tying_chi2: Thresholds  # for each edge, the chi2 at which a draw ties with the cohort


def observe(workload: Workload, tasks: list[Task]) -> Observed:
    """Compute the cohort's own statistics and effect sizes, on all of the tasks' edges."""
    n_edges, n_sets = workload.sets.shape
    is_small_job = len(workload.values) * n_edges < _LEAST_PARALLEL_VALUES
    n_jobs = 1 if is_small_job else workload.settings.n_jobs
    parts = parallel_map(_observe_task, workload, tasks, n_jobs)

    columns: dict[ColumnKey, Array] = defaultdict(partial(np.full, n_edges, np.nan))
    of_sets = np.zeros(n_sets)
    suprathreshold = []
    for task, part in zip(tasks, parts, strict=True):
        for key, column in part.columns.items():
            columns[key][task.edges] = column
        of_sets[part.used_sets] += part.of_sets
        suprathreshold += part.suprathreshold
    return Observed(
        statistic=columns["statistic", None],
        chi2=columns["chi2", None],
        of_sets=of_sets,
        suprathreshold=_joined(suprathreshold),
        effects=dict(columns),
    )


def _observe_task(workload: Workload, task: Task) -> _ObservedPart:
    """Observe one task. If its scans can estimate no contrast, its edges are only described."""
    contrasts = workload.contrasts(task)
    used_sets, members = workload.sets_of(task)
    effect_sizes = EffectSizes(workload.model, workload.strata, contrasts, task.present)
    statistic = None
    threshold = np.inf
    if contrasts:
        statistic = workload.statistic(task, contrasts)
        threshold = workload.forming_chi2(statistic, contrasts)

    pieces = defaultdict(list)
    suprathreshold = []
    sums: list[Array] = []
    for edges, values, edge_sd, sets in workload.blocks(
        task, members, _OBSERVED_BLOCK_EDGES, "float64"
    ):
        estimates = {pairs: contrast.estimate(values) for pairs, contrast in contrasts.items()}
        for (name, which), column in effect_sizes.columns(values, estimates).items():
            is_in_users_units = name in ("mean", "difference")
            pieces[name, which].append(edge_sd * column if is_in_users_units else column)
        if statistic is None:
            continue
        t_or_f, observed = statistic.observe(values, list(estimates.values()), sets)
        chi2 = _directed_chi2(observed, workload.settings.side)
        pieces["statistic", None].append(t_or_f)
        pieces["chi2", None].append(chi2[:, 0])
        sums = _added(sums, observed.sums)
        suprathreshold.append(_past_threshold(chi2, observed.is_positive, edges, threshold))

    columns = {key: np.concatenate(parts) for key, parts in pieces.items()}
    of_sets = np.zeros(len(used_sets))
    if statistic is not None:
        (of_sets,) = statistic.of_sets(sums)  # the cohort is the only draw
    return _ObservedPart(columns, used_sets, of_sets, suprathreshold)


def draw_null(workload: Workload, tasks: list[Task], observed: Observed) -> Null:
    """Compute the statistics of every null draw, on the edges that could be tested."""
    settings = workload.settings
    n_draws = len(workload.draws)
    n_edges, n_sets = workload.sets.shape
    dtype = PooledStatistic.dtype if workload.is_pooled else WildBootstrap.dtype
    tying_chi2 = just_below(np.nan_to_num(observed.chi2, nan=0)).astype(dtype)
    work = _NullWork(workload, Thresholds(tying_chi2))
    # A task's edges have the same scans, so either all of them were tested, or none.
    tested_tasks = [task for task in tasks if not np.isnan(observed.chi2[task.edges[0]])]
    progress = f"Testing {settings.kind}" if settings.verbose else None
    parts = parallel_map(_draw_task, work, tested_tasks, settings.n_jobs, progress)

    largest = np.full(n_draws, -np.inf)
    of_sets = np.zeros((n_draws, n_sets))
    suprathreshold = []
    edge_counts = np.zeros(n_edges, dtype=np.int64)
    pooled_counts = np.zeros(n_edges, dtype=np.int64)
    for task, (used_sets, part) in zip(tested_tasks, parts, strict=True):
        np.maximum(largest, part.largest, out=largest)
        of_sets[:, used_sets] += part.of_sets
        suprathreshold.append(part.suprathreshold)
        edge_counts[task.edges] = part.edge_counts
        pooled_counts += part.pooled_counts
    return Null(largest, of_sets, _joined(suprathreshold), edge_counts, pooled_counts)


def _draw_task(work: _NullWork, task: Task) -> tuple[Array, Null]:
    """Draw one task's null. Returns the sets that hold any of its edges, and that null.

    Its `of_sets` are of those sets, and its `edge_counts` of the task's edges. Its `pooled_counts`
    are for all edges.
    """
    workload = work.workload
    n_draws = len(workload.draws)
    contrasts = workload.contrasts(task)
    used_sets, members = workload.sets_of(task)
    statistic = workload.statistic(task, contrasts)
    threshold = workload.forming_chi2(statistic, contrasts)
    null = workload.null(task, statistic)

    largest = np.full(n_draws, -np.inf)
    sums: list[Array] = []
    suprathreshold = []
    edge_counts = []
    pooled_counts = np.zeros(len(work.tying_chi2.values), np.int64)
    most_edges = _NULL_BLOCK_STATISTICS // n_draws
    for edges, values, _, sets in workload.blocks(task, members, most_edges, null.dtype):
        drawn = null.block(values, sets)
        chi2 = _directed_chi2(drawn, workload.settings.side)
        np.maximum(largest, chi2.max(axis=0), out=largest)
        sums = _added(sums, drawn.sums)
        suprathreshold.append(_past_threshold(chi2, drawn.is_positive, edges, threshold))
        reaches_own_edge = chi2 >= work.tying_chi2.values[edges, None]
        edge_counts.append(reaches_own_edge.sum(axis=1, dtype=np.int32))
        pooled_counts += work.tying_chi2.count_reaching(chi2)

    return used_sets, Null(
        largest=largest,
        of_sets=null.of_sets(sums),
        suprathreshold=_joined(suprathreshold),
        edge_counts=np.concatenate(edge_counts),
        pooled_counts=pooled_counts,
    )


def draw_overall(
    workload: Workload, tasks: Iterable[Task], with_largest: bool, gram: Array | None
) -> tuple[Array, Array] | None:
    """Compute the statistic of the set of all edges, and the largest chi2, without any edge's p.

    Each is (1 + n_draws,), with the cohort's own first. Without `with_largest`, the second means
    nothing. Returns None if no edge can be tested.

    gram : (n_scans, n_scans), the inner products of the tested values on all edges, if they are
        at hand. They only save work.
    """
    if not with_largest:
        # Sets of edges always take signs, so no residuals need be permuted.
        workload = replace(workload, shuffle_keys=None)
    side = workload.settings.side
    totals = []
    largest = np.full(1 + len(workload.draws), -np.inf)
    for task in tasks:
        contrasts = workload.contrasts(task)
        if not contrasts:
            continue
        statistic = workload.statistic(task, contrasts)
        null = workload.null(task, statistic)
        if with_largest or not _can_sum_from_root(workload, task):
            blocks = _blocks_of_values(workload, task)
        else:
            blocks = iter([_root(_inner_products(workload, task, gram))])

        observed_sums: list[Array] = []
        null_sums: list[Array] = []
        for values in blocks:
            one_set = sparse.csr_array(np.ones((1, values.shape[1]), np.float32))
            estimates = [contrast.estimate(values) for contrast in contrasts.values()]
            _, observed = statistic.observe(values, estimates, one_set)
            drawn = null.block(values.astype(null.dtype), one_set)
            observed_sums = _added(observed_sums, observed.sums)
            null_sums = _added(null_sums, drawn.sums)
            in_block = [_directed_chi2(each, side).max(axis=0) for each in (observed, drawn)]
            np.maximum(largest, np.concatenate(in_block), out=largest)
        totals.append(np.append(statistic.of_sets(observed_sums), null.of_sets(null_sums)))
    if not totals:
        return None
    return np.sum(totals, axis=0), largest


def _blocks_of_values(workload: Workload, task: Task) -> Iterator[Array]:
    """Yield a task's values as they are tested, each block (n_scans, n_block_edges)."""
    most_edges = _NULL_BLOCK_STATISTICS // len(workload.draws)
    for block in workload.blocks(task, workload.sets[task.edges], most_edges, "float64"):
        yield block.values


def _can_sum_from_root(workload: Workload, task: Task) -> bool:
    """Whether the root of its inner products gives the task's sum, with less work than its edges.

    The wild bootstrap's two-sided sum depends on the values V, (n_scans, n_edges), only through
    VV'. So a root of that, with a column for each scan, stands in for all of the edges.
    """
    treats_edges_alike = not (workload.is_pooled or workload.model.baseline)
    is_quadratic = treats_edges_alike and not workload.settings.side
    most_scans = min(len(task.edges), _MOST_SCANS_PER_DRAW * len(workload.draws))
    return is_quadratic and bool(np.count_nonzero(task.present) < most_scans)


def _inner_products(workload: Workload, task: Task, gram: Array | None) -> Array:
    """Compute VV' of the task's values, less each edge's mean, which no contrast sees."""
    if gram is not None and len(task.edges) == workload.values.n_edges:
        inner_products = gram[np.ix_(task.present, task.present)]
        inner_products -= inner_products.mean(axis=0)
        inner_products -= inner_products.mean(axis=1, keepdims=True)
        return inner_products
    n_scans = np.count_nonzero(task.present)
    inner_products = np.zeros((n_scans, n_scans))
    for block in workload.blocks(task, workload.sets[task.edges], MOST_TASK_EDGES, "float64"):
        centred = block.values - block.values.mean(axis=0)
        inner_products += centred @ centred.T
    return inner_products


def _root(inner_products: Array) -> Array:
    """Factor them as LL', by Cholesky's method with pivoting, since they lack full rank."""
    factor, pivots, rank, _ = lapack.dpstrf(inner_products.T, lower=True)
    root = np.tril(factor)
    root[:, rank:] = 0  # LAPACK leaves the rest of its work there
    return root[np.argsort(pivots)]


def _directed_chi2(block: BlockStatistics, side: int) -> Array:
    """The block's chi2, made negative where t goes against a one-sided test's direction."""
    if not side:
        return block.chi2
    has_tested_sign = block.is_positive == (side > 0)
    return np.where(has_tested_sign, block.chi2, -block.chi2)


def _added(totals: list[Array], sums: list[Array]) -> list[Array]:
    """Add a block's sums to the running totals, which are empty before the first block."""
    if not totals:
        return sums
    return [total + addition for total, addition in zip(totals, sums, strict=True)]


def _past_threshold(
    chi2: Array, is_positive: Array | None, edges: Array, threshold: float
) -> Suprathreshold:
    """List the entries of chi2, (n_edges, n_draws), that exceed the threshold."""
    entries = np.flatnonzero(chi2 > threshold)
    rows, draws = np.divmod(entries, chi2.shape[1])
    signs = np.ones(len(entries), bool) if is_positive is None else is_positive.take(entries)
    return Suprathreshold(
        draws=draws.astype(np.int32),
        edges=edges[rows].astype(np.int32),
        is_positive=signs,
        excess=np.sqrt(chi2.take(entries)) - np.sqrt(threshold),
    )


def _joined(parts: list[Suprathreshold]) -> Suprathreshold:
    """Concatenate the lists field by field. There may be none."""
    empty = Suprathreshold(
        draws=np.zeros(0, np.int32),
        edges=np.zeros(0, np.int32),
        is_positive=np.zeros(0, bool),
        excess=np.zeros(0, float),
    )
    fields = zip(empty, *parts, strict=True)
    return Suprathreshold(*(np.concatenate(field) for field in fields))
