"""Permutations of a prediction's labels, and tests of components, on one thread."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from jeek_connectome import (
    Cohort,
    Connectomes,
    DifferentialNetworkClassifier,
    DifferentialNetworkRegressor,
    compare_groups,
    evaluate,
)
from workflows.benchmarks.timing import Rows, clock
from workflows.common import real_cohort


def permutations(args: Namespace, cohort: Cohort) -> Rows:
    """An evaluation is the model's alone, on subjects who are reduced already."""
    adhd, count = real_cohort("ADHD", args), 2 if args.quick else 100
    X, age = (
        Connectomes(adhd.series, adhd.atlas),
        adhd.participants.get("Age", np.arange(len(adhd))),
    )
    models = {
        "groups": (DifferentialNetworkClassifier(), adhd.groups),
        "a score": (DifferentialNetworkRegressor(), age),
    }
    for name, (model, y) in models.items():
        once = partial(evaluate, model, X, y, controls=False)
        with threadpool_limits(1):
            once()
            plain, permuted = np.transpose(
                [
                    [clock(partial(once, n_permutations=n), 1)[0] for n in (0, count)]
                    for _ in range(args.repeats)
                ]
            )
        yield (
            f"one of {count} permutations of {name}, s",
            (permuted - plain) / count,
            "an evaluation",
            plain,
        )


def components(args: Namespace, cohort: Cohort) -> Rows:
    """We start from the series, and the peer from the matrices of Fisher's z."""
    from tfnbs import compute_p_val, nbs_bct

    at_site = cohort.participants["site"].isin(["NYU", "a"])
    rows = [i for i in np.flatnonzero(at_site) if np.ptp(cohort.series[i], axis=0).all()]
    X, y, count = (
        [cohort.series[i] for i in rows],
        np.asarray(cohort.groups)[rows],
        5 if args.quick else 1000,
    )
    z = np.arctanh([np.corrcoef(x.T) * (1 - np.eye(x.shape[1])) for x in X])
    groups = z[y == y[0]], z[y != y[0]]
    options: dict[str, Any] = {"n_permutations": count, "test_type": "two-sample", "use_mp": False}
    peers = {
        "intensity": partial(nbs_bct, *groups, threshold=3.35, stat_type="intensity", **options),
        "tfnbs": partial(compute_p_val, *groups, count, "two-sample", "tfnbs", False, n=100),
    }
    for statistic, peer in peers.items():
        ours = partial(
            compare_groups,
            X,
            y,
            kind="correlation",
            n_permutations=count,
            component_statistic=statistic,
        )
        with threadpool_limits(1):
            times = clock(ours, args.repeats), clock(peer, 1), clock(ours, args.repeats)
        yield (
            f"components by {statistic}, {len(X)} scans, s",
            np.concatenate(times[::2]),
            "tfnbs package",
            times[1],
        )
