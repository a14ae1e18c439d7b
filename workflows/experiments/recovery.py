"""Score every method's recovery of simulated networks, for `hubs.py` and `brain.py`."""

import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from scipy.stats import zscore
from threadpoolctl import threadpool_limits

from jeek_connectome.simulation import edge_auc, edge_f1, sample
from jeek_connectome.solver import jeek_path
from jeek_connectome.utils.checks import Array
from workflows.common import COLOURS, publish
from workflows.experiments import baselines

OURS = ("JEEK", "JEEK, no knowledge", "knowledge alone")
# The most regions, over all groups, at which each peer is run.
PEERS = {"joint graphical lasso": 480, "NAK": 480, "GroupSparseCovariance": 320, "W-SIMULE": 120}
# The peers along each axis: none where only the knowledge varies, and the slow two along p alone.
RIVALS = {"p": list(PEERS), "K": list(PEERS)[:2], "n": list(PEERS)[:2]}

# The ratios of the joint graphical lasso's group penalty to its lasso penalty.
COUPLINGS = (0.1, 1, 10)

Problem = tuple[Array, Array, Array]  # true precisions, individual weights, shared weights


def paths(
    series: list[Array], individual: Array, shared: Array, length: int
) -> dict[str, Callable[[], Any]]:
    """Each method's path from nearly empty to dense, with `length` penalties for all."""
    covariances = np.array([np.corrcoef(x.T) for x in series])
    off = ~np.eye(len(shared), dtype=bool)
    single = np.minimum(np.broadcast_to(individual, covariances.shape).min(axis=0), shared)
    densities, falling = np.geomspace(0.005, 0.95, length), np.geomspace(0.95, 0.02, length)
    largest = np.abs(covariances[:, off]).max()

    def jeek(**weights: Any) -> list[Array]:
        found = jeek_path(covariances, densities=densities, n_samples=len(series[0]), **weights)
        return [solution.precisions for solution in found]

    def knowledge_alone() -> list[Array]:
        costs = np.broadcast_to(individual * shared, covariances.shape)
        return [(costs <= level) / (1 + costs) for level in np.quantile(costs[:, off], densities)]

    return {
        "JEEK": lambda: jeek(individual_weights=individual, shared_weights=shared),
        "JEEK, no knowledge": jeek,
        "knowledge alone": knowledge_alone,
        **{
            f"joint graphical lasso, coupling {coupling}": partial(
                baselines.joint_graphical_lasso_path,
                covariances,
                largest * falling / (1 + coupling / np.sqrt(len(series))),
                coupling,
            )
            for coupling in COUPLINGS
        },
        "GroupSparseCovariance": lambda: baselines.group_sparse_path(
            series, largest * falling / np.sqrt(len(series))
        ),
        "NAK": lambda: baselines.nak_path(
            series, single, (np.abs(covariances[:, off]) / single[off]).max() * falling**1.5
        ),
        "W-SIMULE": lambda: [
            baselines.w_simule(covariances, single, level)
            for level in np.geomspace(0.45, 0.04, length)
        ],
    }


def score(
    make: Callable[..., Problem],
    setting: dict[str, Any],
    seed: int,
    peers: dict[str, int],
    length: int,
) -> list[dict]:
    rng = np.random.default_rng(seed)
    truth, individual, shared = make(rng, **setting)
    series = [zscore(sample(precision, setting["n"], random_state=rng)) for precision in truth]
    rows = []
    for variant, run in paths(series, individual, shared, length).items():
        method = variant.partition(", coupling")[0]
        if method in PEERS and truth[:, 0].size > peers.get(method, 0):
            continue
        with threadpool_limits(1):
            start = time.perf_counter()
            path = np.abs(run())
            seconds = time.perf_counter() - start
        # An edge ranks by how long it stays on the path, then by its size.
        ranking = np.count_nonzero(path, axis=0) + path.max(axis=0) / (1 + path.max())
        best_f1 = max(edge_f1(truth, estimate) for estimate in path)
        rows.append(
            {"method": method, "auc": edge_auc(truth, ranking), "f1": best_f1, "seconds": seconds}
        )
    # A tuned peer gets the best of its variants, by each score and with the truth in hand.
    return pd.DataFrame(rows).groupby("method", sort=False).max().reset_index().to_dict("records")


def sweep(
    args: Namespace,
    name: str,
    make: Callable[..., Problem],
    base: dict[str, Any],
    axes: dict[str, list[Any]],
    limits: dict[str, int] = PEERS,
) -> None:
    """Vary one setting at a time; `n` is half of `p` unless it is the one varied."""
    cells = []
    jobs: dict[tuple, Any] = {}
    for axis, values in axes.items():
        peers = {name: limits[name] for name in RIVALS.get(axis, [])}
        for value in values:
            setting = base | {axis: value}
            setting.setdefault("n", setting["p"] // 2)
            for seed in range(1 if args.quick else 3):
                key = (*sorted(setting.items()), seed)
                cells.append((axis, value, key))
                jobs.setdefault(
                    key,
                    delayed(score)(make, setting, seed, peers, 3 if args.quick else 12),
                )
    results = dict(zip(jobs, Parallel(1 if args.quick else args.jobs)(jobs.values()), strict=True))
    rows = pd.DataFrame(
        row | {"axis": axis, "value": value}
        for axis, value, key in cells
        for row in results[key]
        if row["method"] in (*OURS, *RIVALS.get(axis, []))
    )
    table = rows.groupby(["axis", "value", "method"], sort=False).agg(
        auc=("auc", "mean"), auc_sd=("auc", "std"), f1=("f1", "mean"), seconds=("seconds", "mean")
    )
    publish(args, name, table, draw(table, name, list(axes)))


def draw(table: pd.DataFrame, title: str, axes: list[str]) -> Figure:
    figure = Figure((2.3 * len(axes) + 0.6, 5.4), layout="constrained")
    lines = {}
    for column, axis in zip(
        figure.subplots(2, len(axes), sharey="row", sharex="col").T, axes, strict=True
    ):
        for method, rows in table.xs(axis).reset_index().groupby("method", sort=False):
            i = [*OURS, *PEERS].index(method)
            for panel, metric in zip(column, ("auc", "f1"), strict=True):
                style = {"color": COLOURS[i], "marker": "os^vDPX"[i], "markersize": 4}
                (lines[method],) = panel.plot(
                    rows["value"], rows[metric], "-" if method in OURS else ":", **style
                )
        column[1].set_xlabel(axis)
    figure.axes[0].set_ylabel("Edge AUC")
    figure.axes[len(axes)].set_ylabel("Best F1 on the path")
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle(f"Simulation: {title}")
    return figure
