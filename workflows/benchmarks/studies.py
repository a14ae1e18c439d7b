"""Whole studies, as users run them."""

import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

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
from workflows.benchmarks.fits import standardized
from workflows.benchmarks.timing import Rows, clock, in_new_process


def write_cohort(folder: Path, cohort: Cohort, as_text: bool) -> None:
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


@contextmanager
def written(cohort: Cohort, as_text: bool = False) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        write_cohort(Path(folder), cohort, as_text)
        del cohort  # so that its memory can cache the files
        yield Path(folder)


def whole_run(folder: Path, jobs: int) -> tuple[float, float]:
    """The seconds, and the gigabytes, of the command on what was `written`."""
    flags = {"participants": folder / "participants.csv", "atlas": folder / "atlas.csv"}
    options = [f"--{name}={value}" for name, value in flags.items()]
    options += ["--group=group", "--site=site", f"--out={folder / 'out'}", f"--jobs={jobs}"]
    return in_new_process(
        "-m", "jeek_connectome", "run", folder / "series", "--overwrite", *options
    )


def study(args: Namespace, cohort: Cohort) -> Rows:
    X, y, n_folds = standardized(cohort), cohort.groups, 2 if args.quick else 10
    first = list(StratifiedKFold(n_folds, shuffle=True, random_state=0).split(X, y))[:1]
    tangent = ConnectivityMeasure(kind="tangent", vectorize=True, discard_diagonal=True)
    peer = make_pipeline(tangent, LogisticRegression(max_iter=1000))
    model = DifferentialNetworkClassifier(cohort.atlas)
    ours = partial(evaluate, model, cohort.series, y, cv=n_folds, controls=False, n_jobs=args.jobs)

    def turn(runs: Iterable[tuple[Path, int]]) -> list[float]:
        # Its folds are alike and slow, so one is timed. It is fastest with one BLAS thread.
        with threadpool_limits(1):
            one_fold = clock(partial(cross_val_score, peer, X, y, cv=first), 1)
        return [*one_fold, *clock(ours, 1), *(x for run in runs for x in whole_run(*run))]

    with written(cohort) as binary, written(cohort, as_text=True) as text:
        runs = {"text files": (text, args.jobs)}
        if not args.quick:
            runs |= {"binary files": (binary, args.jobs), "binary files, one job": (binary, 1)}
        one_fold, evaluation, *figures = np.transpose(
            [turn(runs.values()) for _ in range(args.repeats)]
        )
    for name, seconds, peaks in zip(runs, figures[::2], figures[1::2], strict=True):
        yield f"whole run on {name}, s", seconds, "one tangent fold", one_fold
        yield f"whole run on {name}, GB", peaks, "", np.nan
    every_fold = one_fold * n_folds / effective_n_jobs(args.jobs)
    yield "10-fold evaluation, s", evaluation, "tangent, a fold per core", every_fold


def demo(args: Namespace, cohort: Cohort) -> Rows:
    if args.released is None:
        print("The demo is not timed without --released.")
        return
    with tempfile.TemporaryDirectory() as out:
        commands = {
            place: ("-m", "jeek_connectome", "demo", "--overwrite", "--out", Path(out) / str(i))
            for i, place in enumerate((None, args.released))
        }
        ours, theirs = np.transpose(
            [
                [in_new_process(*command, cwd=place)[0] for place, command in commands.items()]
                for _ in range(1 + 2 * args.repeats)
            ][1:]  # the first turn compiles both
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


FIT_FROM_FILES = """
import jeek_connectome as jc
cohort = jc.load_cohort("series", "participants.csv", "group", "atlas.csv", lazy=True)
jc.JointKnowledgeConnectivity(cohort.atlas).fit(cohort.series, cohort.groups)
"""


def tenfold(args: Namespace, cohort: Cohort) -> Rows:
    if args.quick:
        return
    with written(simulated(1000, 100)) as few, written(simulated(10000, 100)) as many:
        works: dict[str, Callable[[Path], tuple[float, float]]] = {
            "whole run": partial(whole_run, jobs=args.jobs),
            "fit from files": lambda folder: in_new_process("-c", FIT_FROM_FILES, cwd=folder),
        }
        for name, work in works.items():
            turns = np.transpose([(work(many), work(few)) for _ in range(args.repeats)])
            for unit, (ours, theirs) in zip(("s", "GB"), turns, strict=True):
                yield (
                    f"{name}, 10,000 subjects of 100 regions, {unit}",
                    ours,
                    "1,000 subjects",
                    theirs,
                )


def biobank(args: Namespace, cohort: Cohort) -> Rows:
    """The second size has the regions of a larger study, and is past the limit of exact LDA."""
    for n_subjects, n_regions in () if args.quick else ((20000, 200), (5000, 400)):
        with written(simulated(n_subjects, n_regions)) as folder:
            for unit, ours in zip(("s", "GB"), whole_run(folder, args.jobs), strict=True):
                yield (
                    f"whole run, {n_subjects:,} subjects of {n_regions} regions, {unit}",
                    ours,
                    "",
                    np.nan,
                )
