"""Whole studies, as users run them."""

import tempfile
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from nilearn.connectome import ConnectivityMeasure
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

from jeek_connectome import Cohort, DifferentialNetworkClassifier, evaluate, load_atlas
from jeek_connectome.simulation import make_cohort
from jeek_connectome.utils.checks import Array
from workflows.benchmarks.fits import standardized
from workflows.benchmarks.timing import Rows, clock, in_new_process


def write_cohort(folder: Path, cohort: Cohort, as_text: bool) -> list[Any]:
    """Return the arguments of Python that study what was written."""
    (folder / "series").mkdir()
    for i, series in enumerate(cohort.series):
        if as_text:
            np.savetxt(folder / f"series/sub-{i}.1D", series, "%.6f", "\t")
        else:
            np.save(folder / f"series/sub-{i}", series.astype(np.float32))
    table = pd.DataFrame({"group": cohort.groups, "site": cohort.participants["site"].to_numpy()})
    table.to_csv(folder / "participants.csv", index_label="id")
    atlas = pd.DataFrame(cohort.atlas.coords, columns=list("xyz"))
    atlas.assign(network=cohort.atlas.networks).to_csv(folder / "atlas.csv", index=False)
    flags = {
        "participants": folder / "participants.csv",
        "group": "group",
        "site": "site",
        "atlas": folder / "atlas.csv",
        "out": folder / "out",
    }
    options = [f"--{name}={value}" for name, value in flags.items()]
    return ["-m", "jeek_connectome", "run", folder / "series", "--overwrite", *options]


def whole_run(cohort: Cohort, repeats: int, as_text: bool = False) -> Array:
    """The seconds, and the gigabytes, of each repeat."""
    with tempfile.TemporaryDirectory() as folder:
        command = write_cohort(Path(folder), cohort, as_text)
        return np.array([in_new_process(*command) for _ in range(repeats)]).T


def study(args: Namespace, cohort: Cohort) -> Rows:
    X, y, n_folds, repeats = (
        cohort.series,
        cohort.groups,
        2 if args.quick else 10,
        1 if args.quick else args.repeats,
    )
    folds = list(StratifiedKFold(n_folds, shuffle=True, random_state=0).split(X, y))
    tangent = ConnectivityMeasure(kind="tangent", vectorize=True, discard_diagonal=True)
    peer = make_pipeline(tangent, LogisticRegression(max_iter=1000))
    # Its folds are alike and slow, so one is timed. It is fastest with one BLAS thread.
    with threadpool_limits(1):
        one_fold = clock(partial(cross_val_score, peer, standardized(cohort), y, cv=folds[:1]), 1)
    model = DifferentialNetworkClassifier(cohort.atlas)
    ours = clock(
        partial(evaluate, model, X, y, cv=n_folds, controls=False, n_jobs=args.jobs), repeats
    )
    yield (
        "10-fold evaluation, s",
        ours,
        "tangent, a fold per core",
        one_fold * n_folds / effective_n_jobs(args.jobs),
    )
    for files in ("text",) if args.quick else ("binary", "text"):
        seconds, peaks = whole_run(cohort, repeats, files == "text")
        yield f"whole run on {files} files, s", seconds, "one tangent fold", one_fold
        yield f"whole run on {files} files, GB", peaks, "", np.nan


def demo(args: Namespace, cohort: Cohort) -> Rows:
    if args.released is None:
        return
    with tempfile.TemporaryDirectory() as out:
        commands = {
            place: ("-m", "jeek_connectome", "demo", "--overwrite", "--out", Path(out) / str(i))
            for i, place in enumerate((None, args.released))
        }
        ours, theirs = np.transpose(
            [
                [in_new_process(*command, cwd=place)[0] for place, command in commands.items()]
                for _ in range(args.repeats)
            ]
        )
    yield "demo, s", ours, "the first release", theirs


def simulated(n_subjects: int, n_regions: int) -> Cohort:
    """Distinct subjects, since copies of a few would flatter an iterative solver."""
    atlas = load_atlas(f"schaefer{n_regions}")
    return make_cohort(
        n_subjects // 2,
        atlas=atlas,
        effect=0.01,
        sites=np.arange(n_subjects) % 4,
        site_effect=0.1,
        random_state=0,
    )[0]


def tenfold(args: Namespace, cohort: Cohort) -> Rows:
    if args.quick:
        return
    small, large = (whole_run(simulated(n, 100), 1) for n in (1000, 10000))
    for unit, ours, theirs in zip(("s", "GB"), large, small, strict=True):
        yield f"whole run, 10,000 subjects of 100 regions, {unit}", ours, "1,000 subjects", theirs


def biobank(args: Namespace, cohort: Cohort) -> Rows:
    if args.quick:
        return
    for unit, ours in zip(("s", "GB"), whole_run(simulated(20000, 200), 1), strict=True):
        yield f"whole run, 20,000 subjects of 200 regions, {unit}", ours, "", np.nan
