"""Stream over blocks of edges, and keep of the null draws only what the corrections need."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..connectomes.arrays import EdgeValues
from ..design.subjects import Design
from ..parallel.tasks import batches, parallel_map
from ..utils.checks import Array
from .contrast import estimable_contrasts
from .effects import describe_edges
from .nulls import Draws, Permutation, WildBootstrap
from .ranking import Ladder

_TASK_EDGES = 2560


class Supra(NamedTuple):
    """The edges past the threshold that forms components."""

    draws: Array
    edges: Array
    is_positive: Array
    excess: Array


class Observed(NamedTuple):
    """The cohort's own statistics. An edge that could not be tested has NaN."""

    statistic: Array  # t, or F for more than two groups
    strength: Array
    energy: Array  # of all edges, then of each pair of networks
    supra: Supra
    effects: dict[tuple[str, Any], Array]


class Null(NamedTuple):
    """One entry per draw, except the counts, which are per edge and summed over the draws."""

    largest: Array
    energy: Array
    supra: Supra
    own_counts: Array  # the draws in which this edge reaches its observed strength
    pooled_counts: Array  # the same, of any edge


@dataclass(frozen=True, eq=False)
class Problem:
    """What every block of edges shares."""

    values: EdgeValues
    is_bounded: bool  # a correlation of some kind, to be Fisher-transformed
    design: Design
    sets: sparse.csr_array  # (n_edges, n_sets)
    null: type[WildBootstrap] | type[Permutation]
    draws: Array  # signs or orders, (n_draws, n_units)
    forming_p: float

    def blocks(
        self, present: Array, edges: Array, size: int, dtype: str
    ) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Yield edges, their values, their memberships, and the sets that those stand for."""
        values = self.values.take(present)
        for batch in batches(len(edges), max(32, min(size, 2**22 // len(values)))):
            block, members = (
                values.read(edges[batch]).astype(dtype, copy=False),
                self.sets[edges[batch]].toarray(),
            )
            used = np.flatnonzero(members.any(axis=0))
            yield (
                edges[batch],
                fisher_z(block) if self.is_bounded else block,
                members[:, used].astype(dtype),
                used,
            )


def fisher_z(values: Array) -> Array:
    """In place. A logarithm in double precision takes half the time of `np.arctanh`."""
    ratio = np.add(1, np.clip(values, -0.999999, 0.999999, out=values), dtype=float)
    ratio /= 2 - ratio
    return np.multiply(np.log(ratio, out=ratio), 0.5, out=values)


def edge_tasks(has_region: Array, n_draws: int = 1) -> list[tuple[Array, Array]]:
    """Runs of edges, each with the subjects who have every one of them."""
    patterns, kind = np.unique(has_region.T, axis=0, return_inverse=True)
    low, high = np.sort(kind.ravel()[np.array(np.tril_indices(has_region.shape[1], -1))], axis=0)
    alike: dict[bytes, list[Array]] = defaultdict(list)
    for key, edges in pd.Series(low).groupby(low * len(patterns) + high).indices.items():
        present = patterns[key // len(patterns)] & patterns[key % len(patterns)]
        alike[present.tobytes()].append(edges)
    tasks, size = [], int(np.clip(2**23 // n_draws, 32, _TASK_EDGES))
    for pattern, parts in alike.items():
        edges, present = np.sort(np.concatenate(parts)), np.frombuffer(pattern, dtype=bool)
        tasks += [(present, edges[batch]) for batch in batches(len(edges), size) if present.any()]
    return tasks


def observe(problem: Problem, tasks: list[tuple[Array, Array]], n_jobs: int | None) -> Observed:
    n_edges, n_sets = problem.sets.shape
    statistic, strength = np.full((2, n_edges), np.nan)
    effects: dict[tuple[str, Any], Array] = defaultdict(partial(np.full, n_edges, np.nan))
    energy, supra = np.zeros(n_sets), []
    is_brief = len(problem.values) * n_edges < 2**21  # sooner done than workers are started
    for blocks in parallel_map(_observe, problem, tasks, 1 if is_brief else n_jobs):
        for edges, used, described, tested in blocks:
            for key, column in described.items():
                effects[key][edges] = column
            if tested:
                statistic[edges], strength[edges] = tested[0], tested[1].strength[0]
                energy[used] += tested[1].energy[0]
                supra.append(tested[2])
    return Observed(statistic, strength, energy, _joined(supra), dict(effects))


def _observe(problem: Problem, task: tuple[Array, Array]) -> list[tuple[Any, ...]]:
    design, present, results = problem.design, task[0], []
    contrasts = estimable_contrasts(design, present)
    model = (
        problem.null(design, present, [*contrasts.values()], problem.draws[:1])
        if contrasts
        else None
    )
    for edges, values, members, used in problem.blocks(*task, size=512, dtype="float64"):
        estimates = {pair: (c.estimate(values), c.freedom) for pair, c in contrasts.items()}
        tested = None
        if model:
            statistic, own = model.observe(
                values, members, [found for found, _ in estimates.values()]
            )
            tested = statistic, own, _supra(own, edges, model.forming_level(problem.forming_p))
        results.append((edges, used, describe_edges(design, present, values, estimates), tested))
    return results


def draw_null(
    problem: Problem,
    tasks: list[tuple[Array, Array]],
    observed: Observed,
    n_jobs: int | None,
    progress: str | None,
) -> Null:
    floors = just_below(np.nan_to_num(observed.strength, nan=0))
    order = np.argsort(floors)
    tasks = [task for task in tasks if not np.isnan(observed.strength[task[1][0]])]
    n_draws, supra = len(problem.draws), []
    largest, energy = np.zeros(n_draws), np.zeros((n_draws, problem.sets.shape[1]))
    own_counts, pooled_counts = np.zeros((2, len(floors)), dtype=np.int64)
    floors = floors.astype(problem.null.dtype)
    shared = (problem, floors, Ladder(floors))
    for task, part in zip(tasks, parallel_map(_draw, shared, tasks, n_jobs, progress), strict=True):
        np.maximum(largest, part.largest, out=largest)
        energy += part.energy
        supra.append(part.supra)
        own_counts[task[1]] = part.own_counts
        pooled_counts[order] += part.pooled_counts
    return Null(largest, energy, _joined(supra), own_counts, pooled_counts)


def _draw(shared: tuple[Problem, Array, Ladder], task: tuple[Array, Array]) -> Null:
    problem, floors, ladder = shared
    contrasts = list(estimable_contrasts(problem.design, task[0]).values())
    model = problem.null(problem.design, task[0], contrasts, problem.draws)
    level, n_draws = model.forming_level(problem.forming_p), len(problem.draws)
    largest, energy = np.zeros(n_draws), np.zeros((n_draws, problem.sets.shape[1]))
    supra, own_counts, on_rung = [], [], np.zeros(len(floors) + 1, np.int64)
    for edges, values, members, used in problem.blocks(*task, 2**18 // n_draws, model.dtype):
        draws = model.draw(values, members)
        strength = draws.strength
        np.maximum(largest, strength.max(axis=1), out=largest)
        energy[:, used] += draws.energy
        supra.append(_supra(draws, edges, level))
        own_counts.append((strength >= floors[edges]).sum(axis=0, dtype=np.int32))
        on_rung += np.bincount(ladder.rungs(strength.ravel()), minlength=len(on_rung))
    pooled_counts = on_rung[:0:-1].cumsum()[::-1]
    return Null(largest, energy, _joined(supra), np.concatenate(own_counts), pooled_counts)


def _supra(draws: Draws, edges: Array, level: float) -> Supra:
    where = np.divmod(np.flatnonzero(draws.strength > level), len(edges))
    is_positive = (
        np.ones(len(where[0]), bool) if draws.is_positive is None else draws.is_positive[where]
    )
    return Supra(
        where[0], edges[where[1]], is_positive, np.sqrt(draws.strength[where]) - np.sqrt(level)
    )


def _joined(parts: list[Supra]) -> Supra:
    nothing = Supra(np.zeros(0, int), np.zeros(0, int), np.zeros(0, bool), np.zeros(0))
    return Supra._make(map(np.concatenate, zip(nothing, *parts, strict=True)))


def just_below(values: Array) -> Array:
    """So that a draw equal to the cohort itself counts as a tie, despite rounding."""
    return values - 1e-9 * np.abs(values)
