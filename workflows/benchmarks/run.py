"""Measure this package, the BLAS floor and the peers in one run.

All rows take about 20 minutes on two cores; --only picks some.
"""

import platform
import tempfile
import warnings
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
from joblib import effective_n_jobs
from matplotlib.figure import Figure
from nilearn.connectome import ConnectivityMeasure, GroupSparseCovariance
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

from jeek_connectome import Cohort, DifferentialNetworkClassifier, evaluate
from jeek_connectome import JointKnowledgeConnectivity as Model
from jeek_connectome.solver import jeek_path, solve_edges
from jeek_connectome.utils.checks import Array
from jeek_connectome.utils.edges import to_edges
from jeek_connectome.utils.signals import centre
from workflows.benchmarks.timing import beside_floor, best_threads, clock, in_new_process, traced
from workflows.common import COLOURS, parser, publish, real_cohort
from workflows.experiments import baselines

# What was measured; our values; what they are compared with; its values.
Rows = Iterator[tuple[str, Any, str, Any]]


def fresh_fit(model: Model, series: list[Array]) -> None:
    """Fit a copy, so that no earlier result stays in memory."""
    clone(model).fit(series)


def standardized(cohort: Cohort) -> list[Array]:
    return [centre(x, "")[0] for x in cohort.series]


def stacked(cohort: Cohort) -> list[Array]:
    pairs = list(zip(standardized(cohort), np.asarray(cohort.groups), strict=True))
    return [
        np.vstack([x for x, g in pairs if g == group])
        for group in np.unique(np.asarray(cohort.groups))
    ]


def fit(args: Namespace, cohort: Cohort) -> Rows:
    groups = stacked(cohort)
    fits = {
        n: partial(Model(cohort.atlas, n_jobs=n).fit, cohort.series, cohort.groups)
        for n in (None, args.jobs)
    }
    least, *times = beside_floor(groups, fits.values(), 1 if args.quick else 15)
    for n_jobs, ours in zip(fits, times, strict=True):
        yield f"ABIDE fit, n_jobs={n_jobs}, s", ours, "floor", least
    peer = GroupSparseCovariance()
    seconds = best_threads(partial(peer.fit, groups), 2)
    density = np.mean(to_edges(np.moveaxis(peer.precisions_, 2, 0)) != 0)
    for n_jobs, ours in zip(fits, times, strict=True):
        yield (
            f"ABIDE fit, n_jobs={n_jobs}, s",
            ours,
            f"GroupSparseCovariance at {density:.1%}",
            seconds,
        )
    kendall = Model(cohort.atlas, cov_estimator="kendall", n_jobs=args.jobs)
    yield (
        "ABIDE fit with Kendall's tau, s",
        clock(partial(kendall.fit, cohort.series, cohort.groups), 1),
        "",
        np.nan,
    )


def path(args: Namespace, cohort: Cohort) -> Rows:
    model = Model().fit(cohort.series, cohort.groups)
    peer = partial(
        baselines.joint_graphical_lasso_path, model.covariances_, np.geomspace(0.35, 0.01, 30), 1
    )
    densities = np.mean(to_edges(peer()) != 0, axis=(1, 2)).clip(1e-4)  # this also compiles it
    ours = clock(
        partial(jeek_path, model.covariances_, densities=densities, n_samples=model.n_samples_), 11
    )
    yield (
        f"30 penalties, densities {densities.min():.3f} to {densities.max():.3f}, s",
        ours,
        "GGLasso",
        best_threads(peer, 2),
    )


def edge_problem(n_groups: int, n_regions: int) -> tuple[Array, float, Array, Array]:
    """Backward maps with a common part, and separate weights, so most edges need the sort."""
    rng = np.random.default_rng(0)
    maps = rng.normal(size=(n_groups, n_regions, n_regions)) / 2 + rng.normal(
        size=(n_regions, n_regions)
    )
    weights = rng.uniform(0.25, 1, (n_groups + 1, n_regions, n_regions))
    weights += weights.swapaxes(1, 2)
    return maps + maps.swapaxes(1, 2), 0.1, weights[1:], 0.8 * weights[0]


def edges(args: Namespace, cohort: Cohort) -> Rows:
    n_regions = len(cohort.atlas)
    for n_groups in (2, 10):
        maps, alpha, individual, shared = problem = edge_problem(n_groups, n_regions)
        first, second = np.triu_indices(n_regions, 1)
        drawn = list(zip(first, second, strict=True))[:: len(first) // (5 if args.quick else 200)]
        solvers = [
            partial(
                baselines.solve_edge_by_lp, maps[:, i, j], alpha, individual[:, i, j], shared[i, j]
            )
            for i, j in drawn
        ]
        seconds = sum(clock(solver, 3) for solver in solvers) * len(first) / len(drawn)
        yield (
            f"edge step, K = {n_groups}, s",
            clock(partial(solve_edges, *problem), 11),
            "an LP per edge",
            seconds,
        )
    few, many = (10, 20) if args.quick else (100, 871)
    small, large = (
        clock(partial(solve_edges, *edge_problem(k, n_regions)), 7) for k in (few, many)
    )
    yield (
        f"edge step, K = {many}, s",
        large,
        f"K = {few}, scaled by K log K",
        small * many * np.log(many) / few / np.log(few),
    )


def noise(n_regions: int, n_times: int) -> tuple[list[Array], Model]:
    rng = np.random.default_rng(0)
    model = Model(coords=rng.uniform(-70, 70, (n_regions, 3)))
    return [rng.standard_normal((n_times, n_regions)) for _ in range(2)], model


def wide(args: Namespace, cohort: Cohort) -> Rows:
    for n_regions in (40,) if args.quick else (4000, 10000):
        series, model = noise(n_regions, 2 * n_regions)
        work = partial(fresh_fit, model, series)
        seconds, peak = traced(work)
        if n_regions < 10000:
            least, times = beside_floor(series, [work], 1 if args.quick else 3)
            yield f"fit, p = {n_regions}, s", times, "floor", least
        else:
            yield f"fit, p = {n_regions}, s", seconds, "", np.nan
        returned = 3 * 8 * n_regions**2  # two precisions and the shared part
        yield f"fit, p = {n_regions}, GB beyond the input", peak / 1e9, "returned", returned / 1e9


def subjects(args: Namespace, cohort: Cohort) -> Rows:
    fit = partial(fresh_fit, Model(cohort.atlas, threshold=0.5), cohort.series)
    least, ours = beside_floor(standardized(cohort), [fit], 1 if args.quick else 7)
    yield "one network per subject, s", ours, "floor", least


def write_cohort(folder: Path, cohort: Cohort, copies: int, as_text: bool) -> None:
    """Each copy has its own id; copies of a subject are one family."""
    rows = []
    for i, (series, group) in enumerate(zip(cohort.series, np.asarray(cohort.groups), strict=True)):
        for copy in range(copies):
            name = folder / f"sub-{copy}x{i}"
            if as_text:
                np.savetxt(f"{name}.1D", series, "%.6f", "\t")
            else:
                np.save(name, np.roll(series, copy, axis=0).astype(np.float32))
            rows.append({"id": name.name, "group": group, "family": f"f{i}"})
    pd.DataFrame(rows).to_csv(folder / "participants.csv", index=False)
    pd.DataFrame(cohort.atlas.coords, columns=list("xyz")).assign(
        network=cohort.atlas.networks
    ).to_csv(folder / "atlas.csv")


def study(args: Namespace, cohort: Cohort) -> Rows:
    X, y, n_folds = cohort.series, cohort.groups, 2 if args.quick else 10
    folds = list(StratifiedKFold(n_folds, shuffle=True, random_state=0).split(X, y))
    tangent = ConnectivityMeasure(kind="tangent", vectorize=True, discard_diagonal=True)
    peer = partial(
        cross_val_score,
        make_pipeline(tangent, LogisticRegression(max_iter=1000)),
        standardized(cohort),
        y,
    )
    # Its folds are alike and slow, so a few are timed. It is fastest with one BLAS thread each.
    with threadpool_limits(1):
        one_fold = clock(partial(peer, cv=folds[:1]), 1)
    together = folds[: effective_n_jobs(args.jobs)]
    all_folds = clock(partial(peer, cv=together, n_jobs=args.jobs), 1) * n_folds / len(together)
    model = DifferentialNetworkClassifier(cohort.atlas)
    for controls in (False, True):
        ours = clock(
            partial(evaluate, model, X, y, cv=n_folds, controls=controls, n_jobs=args.jobs),
            1 if args.quick else 3,
        )
        work = f"10-fold evaluation, controls={controls}, s"
        yield work, ours, "tangent, one fold at a time", n_folds * one_fold
        yield work, ours, "tangent, a process per core", all_folds
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_cohort(folder, cohort, 1, as_text=True)
        command = [
            "-m",
            "jeek_connectome",
            "run",
            folder,
            "--participants",
            folder / "participants.csv",
        ]
        command += [
            "--group",
            "group",
            "--atlas",
            folder / "atlas.csv",
            "--out",
            folder / "out",
            "--overwrite",
        ]
        seconds, peaks = np.array(
            [in_new_process(*command) for _ in range(1 if args.quick else 3)]
        ).T
    yield "whole run on text files, s", seconds, "two tangent folds, one at a time", 2 * one_fold
    yield (
        "whole run on text files, s",
        seconds,
        "two tangent folds, side by side",
        2 * all_folds / n_folds,
    )
    yield "whole run on text files, GB", peaks / 1e9, "limit", 2
    yield (
        "--help, s",
        [in_new_process("-m", "jeek_connectome", "--help")[0] for _ in range(3)],
        "",
        np.nan,
    )


FROM_FILES = """
import sys, jeek_connectome as jc
from sklearn.model_selection import GroupShuffleSplit
folder, work, jobs = sys.argv[1], sys.argv[2], int(sys.argv[3])
table, atlas = folder + "/participants.csv", folder + "/atlas.csv"
cohort = jc.load_cohort(folder, table, "group", atlas, lazy=True)
if work == "fit":
    jc.JointKnowledgeConnectivity(cohort.atlas).fit(cohort.series, cohort.groups)
else:
    folds = GroupShuffleSplit(2, test_size=0.1, random_state=0)
    model, families = jc.DifferentialNetworkClassifier(cohort.atlas), cohort.participants["family"]
    options = {"cv": folds, "families": families, "controls": False, "n_jobs": jobs}
    jc.evaluate(model, cohort.series, cohort.groups, **options)
"""


def tenfold(args: Namespace, cohort: Cohort) -> Rows:
    model, groups = Model(cohort.atlas, n_jobs=args.jobs), np.asarray(cohort.groups)
    once, ten = (
        clock(partial(model.fit, [x.copy() for x in cohort.series * k], np.tile(groups, k)), 5)
        for k in (1, 10)
    )
    yield "fit, ten times the subjects, s", ten, "ABIDE", once
    with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
        write_cohort(Path(small), cohort, 1, as_text=False)
        write_cohort(Path(large), cohort, 10, as_text=False)
        peaks = [
            in_new_process("-c", FROM_FILES, folder, "fit", 1)[1] / 1e9 for folder in (small, large)
        ]
        yield "fit from files, ten times the subjects, GB", peaks[1], "ABIDE", peaks[0]
        seconds, peak = in_new_process("-c", FROM_FILES, large, "classify", args.jobs)
    yield "two of 10 folds at once, ten times the subjects, GB", peak / 1e9, "limit", 8
    yield "two of 10 folds at once, ten times the subjects, s", seconds, "", np.nan


def scaling(args: Namespace, cohort: Cohort) -> Rows:
    def regions(p: int) -> Any:
        series, model = noise(p, 2 * p)
        return partial(fresh_fit, model, series)

    def groups(k: int) -> Any:
        return partial(solve_edges, *edge_problem(k, len(cohort.atlas)))

    def people(n: int) -> Any:
        return partial(
            Model(cohort.atlas).fit,
            [cohort.series[i % len(cohort)] for i in range(n)],
            np.arange(n) % 2,
        )

    sweeps = {
        "Regions p (one fit, n = 2p)": (regions, [125, 250, 500, 1000, 2000, 4000]),
        "Groups K (edge step, separate weights)": (groups, [2, 8, 32, 128, 512]),
        "Subjects (one fit)": (people, [30, 100, 300, 1000, 3000, 10000]),
    }
    figure, rows = Figure((9, 2.9), layout="constrained"), []
    for axis, (label, (prepare, sizes)) in zip(figure.subplots(1, 3), sweeps.items(), strict=True):
        sizes = sizes[: 2 if args.quick else None]
        seconds = [np.median(clock(prepare(size), 3)) for size in sizes]
        axis.loglog(sizes, seconds, "o-", color=COLOURS[0])
        axis.set(xlabel=label, ylabel="Seconds")
        axis.set_xticks(sizes, map(str, sizes), fontsize=8)
        axis.set_xticks([], minor=True)
        rows += [
            {"axis": label, "size": n, "seconds": s} for n, s in zip(sizes, seconds, strict=True)
        ]
    publish(args, "scaling", pd.DataFrame(rows), figure)
    yield from ()


def spread(values: Any) -> str:
    return f"{np.median(values):.3g}" + (
        f" ({np.min(values):.3g} to {np.max(values):.3g})" if np.size(values) > 1 else ""
    )


def main() -> None:
    parts = {
        part.__name__: part for part in (fit, path, edges, subjects, wide, scaling, study, tenfold)
    }
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    args = arguments.parse_args()
    warnings.simplefilter("ignore")
    packages = ", ".join(
        f"{name} {version(name)}"
        for name in ("numpy", "scipy", "nilearn", "scikit-learn", "gglasso")
    )
    print(
        f"{platform.machine()}, {psutil.cpu_count()} cores, Python "
        f"{platform.python_version()}, {packages}"
    )
    cohort = real_cohort("ABIDE", args)
    for name in args.only:
        rows = [
            {
                "work": work,
                "ours": spread(ours),
                "against": what,
                "theirs": spread(theirs),
                "ratio": np.median(ours) / np.median(theirs),
            }
            for work, ours, what, theirs in parts[name](args, cohort)
        ]
        if rows:
            publish(args, f"benchmark_{name}", pd.DataFrame(rows).set_index("work"))


if __name__ == "__main__":
    main()
