"""Stream over blocks of edges, and keep of the null draws only what the corrections need."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import sparse

from ..connectomes.arrays import EdgeValues
from ..connectomes.measures import Measure
from ..design.contrast import Contrast, estimable_contrasts
from ..design.model import Model
from ..design.strata import Stratum
from ..design.term import Pairs
from ..parallel.tasks import batches, parallel_map
from ..settings import VALUES, InferenceSettings
from ..utils.checks import Array
from .bootstrap import WildBootstrap
from .effects import EffectSizes
from .pooled import PooledStatistic
from .statistics import BlockStatistics, RobustStatistic

# Sizes that keep a task's arrays small. They change no result but for rounding.
_TASK_EDGES, _BLOCK_VALUES, _BLOCK_DRAWS = 2560, 2**22, 2**19


class Task(NamedTuple):
    present: Array  # the scans that have all of the edges
    edges: Array


class Suprathreshold(NamedTuple):
    """The edges past the threshold that forms components, in any draw."""

    draws: Array
    edges: Array
    is_positive: Array
    excess: Array  # of the root of chi2 over that of the threshold


class Observed(NamedTuple):
    """The cohort's own statistics. An edge that could not be tested has NaN."""

    statistic: Array  # t, or F for several contrasts
    chi2: Array  # negative against the direction of a one-sided test
    of_sets: Array  # (n_sets,)
    suprathreshold: Suprathreshold
    effects: dict[tuple[str, Any], Array]


class Null(NamedTuple):
    """One entry per draw, except the counts, which are per edge and summed over the draws."""

    largest: Array  # chi2
    of_sets: Array  # (n_draws, n_sets)
    suprathreshold: Suprathreshold
    edge_counts: Array  # the draws in which this edge reaches its observed chi2
    pooled_counts: Array  # the same, of any edge


@dataclass(frozen=True, eq=False)
class Workload:
    """What every block of edges shares."""

    model: Model
    strata: dict[Pairs, Stratum]
    is_pooled: bool
    values: EdgeValues
    measure: Measure
    tests: InferenceSettings
    sets: sparse.csr_array  # (n_edges, n_sets)
    draws: Array  # signs or orders, (n_draws, n_units)
    # If residuals are permuted for the edges' null: each unit's site plus a uniform number.
    places: Array | None
    threshold: float | None  # the chi2 that forms components, if not the settings' own

    def contrasts(self, task: Task) -> dict[Pairs, Contrast]:
        return estimable_contrasts(self.model, self.strata, task.present)

    def statistic(
        self, task: Task, contrasts: dict[Pairs, Contrast]
    ) -> RobustStatistic | PooledStatistic:
        model, side = self.model, self.tests.side
        if self.is_pooled:
            return PooledStatistic(model, task.present, side, None)
        return RobustStatistic(list(contrasts.values()), len(model.term.contrasts) == 1, side)

    def df_of_t(self) -> float | None:
        """On an edge that everyone has; None if the statistic is not a t."""
        everyone = Task(np.ones(len(self.model), dtype=bool), np.zeros(0, int))
        if len(self.model.term.contrasts) > 1 or not (contrasts := self.contrasts(everyone)):
            return None
        return self.statistic(everyone, contrasts).df

    def forming_chi2(
        self, statistic: RobustStatistic | PooledStatistic, contrasts: dict[Pairs, Contrast]
    ) -> float:
        if self.threshold is not None:
            return self.threshold
        vectors = list(map(self.model.term.cell_signs, contrasts))
        two_sided_p = self.tests.component_threshold * (2 if self.tests.side else 1)
        return statistic.threshold(two_sided_p, int(np.linalg.matrix_rank(np.array(vectors))))

    def sets_of(self, task: Task) -> tuple[Array, sparse.csr_array]:
        """The sets that a task's edges belong to, and the memberships (n_edges, n_used)."""
        members = self.sets[task.edges]
        used = np.unique(members.indices)
        return used, members[:, used]

    def blocks(
        self, task: Task, members: sparse.csr_array, size: int, dtype: str
    ) -> Iterator[tuple[Array, Array, Array | float, sparse.csr_array]]:
        """Yield edges, their values (n_scans, n_edges), those values' unit, and the edges' sets.

        Plain values are taken in units of each edge's spread, which no label enters. Otherwise a
        few large edges would decide the test of every set.
        """
        values = self.values.take(task.present)
        for batch in batches(len(task.edges), max(32, min(size, _BLOCK_VALUES // len(values)))):
            block = values.read(task.edges[batch]).astype(dtype, copy=False)
            block = self.measure.as_tested(block)
            unit: Array | float = 1.0
            if self.measure.kind == VALUES:
                unit = block.std(axis=0, dtype=float)
                block /= unit
            yield task.edges[batch], block, unit, members[batch].T.tocsr()


def edge_tasks(has_region: Array, n_draws: int = 1, left_out: Array | None = None) -> list[Task]:
    """Runs of edges, each with the subjects who have every one of them."""
    packed, kind = np.unique(np.packbits(has_region.T, axis=1), axis=0, return_inverse=True)
    patterns = np.unpackbits(packed, axis=1, count=len(has_region)).astype(bool)
    low, high = np.sort(kind.ravel()[np.array(np.tril_indices(has_region.shape[1], -1))], axis=0)
    alike: dict[bytes, list[Array]] = defaultdict(list)
    for key, edges in pd.Series(low).groupby(low * len(patterns) + high).indices.items():
        present = patterns[key // len(patterns)] & patterns[key % len(patterns)]
        alike[present.tobytes()].append(edges)
    tasks, size = [], int(np.clip(2**23 // n_draws, 32, _TASK_EDGES))
    for pattern, parts in alike.items():
        edges, present = np.sort(np.concatenate(parts)), np.frombuffer(pattern, dtype=bool)
        edges = edges if left_out is None else edges[~left_out[edges]]
        if present.any():
            tasks += [Task(present, edges[batch]) for batch in batches(len(edges), size)]
    return tasks


def observe(workload: Workload, tasks: list[Task]) -> Observed:
    n_edges, n_sets = workload.sets.shape
    columns: dict[tuple[str, Any], Array] = defaultdict(partial(np.full, n_edges, np.nan))
    of_sets, passed = np.zeros(n_sets), []
    is_brief = len(workload.values) * n_edges < 2**21  # sooner done than workers are started
    parts = parallel_map(_observe, workload, tasks, 1 if is_brief else workload.tests.n_jobs)
    for task, (task_columns, used, task_sets, task_passed) in zip(tasks, parts, strict=True):
        for key, column in task_columns.items():
            columns[key][task.edges] = column
        of_sets[used] += task_sets
        passed += task_passed
    statistic, chi2 = columns["statistic", None], columns["chi2", None]
    return Observed(statistic, chi2, of_sets, _joined(passed), dict(columns))


def _observe(
    workload: Workload, task: Task
) -> tuple[dict[tuple[str, Any], Array], Array, Array, list[Suprathreshold]]:
    contrasts, (used, members) = workload.contrasts(task), workload.sets_of(task)
    effect_sizes = EffectSizes(workload.model, workload.strata, contrasts, task.present)
    statistic = workload.statistic(task, contrasts) if contrasts else None
    threshold = workload.forming_chi2(statistic, contrasts) if statistic else np.inf
    columns, passed = defaultdict(list), []
    sums: list[Array] = []
    for edges, values, unit, sets in workload.blocks(task, members, 512, "float64"):
        estimates = {pairs: contrast.estimate(values) for pairs, contrast in contrasts.items()}
        found = effect_sizes.columns(values, estimates)
        found |= {key: unit * found[key] for key in found if key[0] in ("mean", "difference")}
        if statistic:
            found["statistic", None], block = statistic.observe(values, [*estimates.values()], sets)
            chi2 = _directed(block, workload.tests.side)
            found["chi2", None], sums = chi2[:, 0], _added(sums, block.sums)
            passed.append(_suprathreshold(chi2, block.is_positive, edges, threshold))
        for key, column in found.items():
            columns[key].append(column)
    of_sets = statistic.of_sets(sums)[0] if statistic else np.zeros(len(used))
    return {key: np.concatenate(parts) for key, parts in columns.items()}, used, of_sets, passed


def draw_null(workload: Workload, tasks: list[Task], observed: Observed) -> Null:
    tests, n_draws = workload.tests, len(workload.draws)
    dtype = (PooledStatistic if workload.is_pooled else WildBootstrap).dtype
    floors = just_below(np.nan_to_num(observed.chi2, nan=0)).astype(dtype)
    tasks = [task for task in tasks if not np.isnan(observed.chi2[task.edges[0]])]
    largest, of_sets = np.full(n_draws, -np.inf), np.zeros((n_draws, workload.sets.shape[1]))
    (edge_counts, pooled_counts), passed = np.zeros((2, len(floors)), dtype=np.int64), []
    progress = f"Testing {tests.kind}" if tests.verbose else None
    order = np.argsort(floors)
    parts = parallel_map(_draw, (workload, floors, floors[order]), tasks, tests.n_jobs, progress)
    for task, (used, part) in zip(tasks, parts, strict=True):
        np.maximum(largest, part.largest, out=largest)
        of_sets[:, used] += part.of_sets
        passed.append(part.suprathreshold)
        edge_counts[task.edges] = part.edge_counts
        pooled_counts[order] += part.pooled_counts
    return Null(largest, of_sets, _joined(passed), edge_counts, pooled_counts)


def _draw(shared: tuple[Workload, Array, Array], task: Task) -> tuple[Array, Null]:
    """The sets that the task adds to, and its null, whose pooled counts follow `sorted_floors`."""
    workload, floors, sorted_floors = shared
    contrasts, (used, members) = workload.contrasts(task), workload.sets_of(task)
    statistic, side = workload.statistic(task, contrasts), workload.tests.side
    n_draws = len(workload.draws)
    threshold = workload.forming_chi2(statistic, contrasts)
    null: WildBootstrap | PooledStatistic
    if isinstance(statistic, RobustStatistic):
        null = WildBootstrap(
            statistic, workload.draws, bool(workload.model.term.scores), workload.places
        )
    else:
        null = PooledStatistic(workload.model, task.present, side, workload.draws)
    largest, pooled_counts = np.full(n_draws, -np.inf), np.zeros(len(floors), np.int64)
    passed, edge_counts = [], []
    sums: list[Array] = []
    for edges, values, _, sets in workload.blocks(
        task, members, _BLOCK_DRAWS // n_draws, null.dtype
    ):
        block = null.block(values, sets)
        chi2, sums = _directed(block, side), _added(sums, block.sums)
        np.maximum(largest, chi2.max(axis=0), out=largest)
        passed.append(_suprathreshold(chi2, block.is_positive, edges, threshold))
        edge_counts.append((chi2 >= floors[edges, None]).sum(axis=1, dtype=np.int32))
        pooled_counts += chi2.size - np.sort(chi2, axis=None).searchsorted(sorted_floors)
    return used, Null(
        largest, null.of_sets(sums), _joined(passed), np.concatenate(edge_counts), pooled_counts
    )


def global_null(workload: Workload, tasks: list[Task]) -> Array:
    """The two-sided global statistic in each draw of the wild bootstrap, without any edge's test.

    It depends on the edges only through the scans' inner products. So a square root of those, with
    a column for each scan, stands in for all of the edges.
    """
    total = np.zeros(len(workload.draws))
    for task in tasks:
        if not (contrasts := workload.contrasts(task)):
            continue
        blocks = workload.blocks(task, workload.sets_of(task)[1], _TASK_EDGES, "float64")
        spectrum, vectors = np.linalg.eigh(sum(values @ values.T for _, values, _, _ in blocks))
        root = (vectors * np.sqrt(spectrum.clip(0))).astype(WildBootstrap.dtype)
        statistic = cast(RobustStatistic, workload.statistic(task, contrasts))
        null = WildBootstrap(statistic, workload.draws, bool(workload.model.term.scores))
        everything = sparse.csr_array(np.ones((1, len(root)), root.dtype))
        total += null.of_sets(null.block(root, everything).sums)[:, 0]
    return total


def _directed(block: BlockStatistics, side: int) -> Array:
    return (
        np.where(block.is_positive == (side > 0), block.chi2, -block.chi2) if side else block.chi2
    )


def _added(totals: list[Array], sums: list[Array]) -> list[Array]:
    return list(map(np.add, totals, sums)) if totals else sums


def _suprathreshold(
    chi2: Array, is_positive: Array | None, edges: Array, threshold: float
) -> Suprathreshold:
    places = np.flatnonzero(chi2 > threshold)
    rows, draws = np.divmod(places, chi2.shape[1])
    return Suprathreshold(
        draws.astype(np.int32),
        edges[rows].astype(np.int32),
        np.ones(len(places), bool) if is_positive is None else is_positive.take(places),
        np.sqrt(chi2.take(places)) - np.sqrt(threshold),
    )


def _joined(parts: list[Suprathreshold]) -> Suprathreshold:
    nothing = Suprathreshold(*(np.zeros(0, kind) for kind in (np.int32, np.int32, bool, float)))
    return Suprathreshold._make(map(np.concatenate, zip(nothing, *parts, strict=True)))


def just_below(values: Array) -> Array:
    """So that a draw equal to the cohort itself counts as a tie, despite rounding."""
    return values - 1e-9 * np.abs(values)
