"""Carry the command line's arguments to the library."""

import sys
from argparse import Namespace
from contextlib import nullcontext
from functools import reduce
from typing import Any

from .. import knowledge
from ..atlas import Atlas
from ..classifier import DifferentialNetworkClassifier
from ..io.abide import load_abide
from ..io.atlases.loading import load_atlas
from ..io.cohort import Cohort, load_cohort
from ..io.knowledge_files import read_edges, read_matrix, region_position
from ..parallel.tasks import dask_scheduler
from ..report.findings import cautions, findings
from ..report.save import check_output, prepare_report, write_results
from ..results.results import Results, load_results
from ..results.tsv import write_tsv
from ..simulation import make_cohort
from ..storage import replacing, temporary_folder
from ..study.run import run_study

_READING = "id_column match orientation encoding denoise radius cache_dir"
_READING += " atlas_space matrices n_times in_table_order triangle"
_MODEL = "density alpha threshold shared_penalty cov_estimator pooling selection kind smoothing"
_MODEL += " priors centre_new_sites"
_STUDY = "test direction level site family motion positive fdr cv tangent test_kind variances"
_STUDY += " component_threshold component_statistic memory work_dir"


def execute(args: Namespace) -> None:
    cluster = dask_scheduler(args.scheduler) if args.scheduler else nullcontext()
    if args.command == "predict":
        with cluster:
            return _predict(args)
    check_output(args.out, args.overwrite)
    prepare_report()
    with cluster:
        results = _demo(args) if args.command == "demo" else _study(args, _cohort(args))
    report = write_results(results, args.out, args.overwrite, args.jobs)
    for question, (answer, detail) in findings(results.summary).items():
        print(f"{question} {answer}\n    {detail}")
    for caution in cautions(results.summary):
        print(f"Note: {caution}")
    if matching := results.summary["matching"]:
        print("Files were matched by {by}: {subject} is {file}.".format(**matching))
    print(f"Report: {report}")


def _pick(args: Namespace, names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names.split()}


def _loading(args: Namespace) -> dict[str, Any]:
    # Parsed files are kept, if only until the command ends, so that none is parsed twice.
    kept = getattr(args, "work_dir", None) or temporary_folder(args)
    return {
        "skip_bad": args.skip_bad,
        "lazy": True,
        "work_dir": kept,
        "n_jobs": args.jobs,
        "verbose": 1,
    }


def _reading(args: Namespace) -> dict[str, Any]:
    """The options that were given."""
    given = {
        name: value for name, value in _pick(args, _READING).items() if value not in (None, [])
    }
    return given | {"matrices": None} if args.matrices == "none" else given


def _demo(args: Namespace) -> Results:
    print("The demo's cohort is simulated, with 20 planted differences.")
    return run_study(make_cohort(random_state=0)[0], cv=5, n_jobs=args.jobs, verbose=1)


def _cohort(args: Namespace) -> Cohort:
    options = _loading(args) | _pick(args, "groups where")
    if args.command == "abide":
        options |= _pick(args, "pipeline band_pass global_signal")
        return load_abide(
            args.atlas, args.data_dir, quality_checked=not args.all_subjects, **options
        )
    if not (args.group or args.test):
        raise ValueError(
            "Say what to study: a column of groups with --group, or a term with --test."
        )
    atlas = args.atlas
    if args.atlas_labels or args.atlas_volume is not None:
        atlas = load_atlas(
            atlas, args.atlas_labels, encoding=args.encoding, volume=args.atlas_volume
        )
    inputs = [args.atlas, args.atlas_labels, args.weights, args.structural, args.known_edges]
    options |= _reading(args) | {"ignore": [path for path in inputs if path]}
    options["group_names"] = dict(args.group_names)
    return load_cohort(args.series, args.participants, args.group, atlas, **options)


def _knowledge(args: Namespace, atlas: Atlas) -> Any:
    def regions(names: list[str]) -> list[int]:
        return [region_position(name, atlas) for name in names]

    encoding = getattr(args, "encoding", None)
    kinds = [args.knowledge] if args.knowledge else []
    if args.hubs:
        kinds.append(knowledge.CoHubs(regions(args.hubs), args.strength))
    if args.perturbed_hubs:
        group, hubs = args.perturbed_hubs
        kinds.append(knowledge.PerturbedHubs(regions(hubs.split(",")), group, args.strength))
    if args.known_edges:
        kinds.append(
            knowledge.KnownEdges(read_edges(args.known_edges, atlas, encoding), args.strength)
        )
    if args.structural:
        kinds.append(knowledge.Structural(read_matrix(args.structural, encoding), args.strength))
    if args.weights:
        kinds.append(knowledge.Matrix(read_matrix(args.weights, encoding)))
    return reduce(knowledge.Product, kinds or ["auto"])


def _study(args: Namespace, cohort: Cohort) -> Results:
    classifier = DifferentialNetworkClassifier(
        knowledge=_knowledge(args, cohort.atlas), random_state=args.seed, **_pick(args, _MODEL)
    )
    return run_study(
        cohort,
        classifier,
        confounds=[name for names in args.confounds for name in names],
        categorical=[name for names in args.categorical for name in names],
        n_repeats=args.repeats,
        n_accuracy_permutations=args.accuracy_permutations,
        n_permutations=args.permutations,
        contrasts=args.contrast,
        n_resamples=args.resamples,
        random_state=args.seed,
        n_jobs=args.jobs,
        verbose=1,
        **_pick(args, _STUDY),
    )


def _predict(args: Namespace) -> None:
    if args.out and args.out.exists() and not args.overwrite:
        raise ValueError(f"{args.out} exists. Choose another file, or use --overwrite.")
    results = load_results(args.results)
    if results.classifier is not None:
        results.classifier.set_params(n_jobs=args.jobs)
    cohort = results.load_cohort(args.series, args.participants, **_loading(args) | _reading(args))
    for subject, reason in cohort.excluded.items():
        print(f"excluded: {subject} {reason}", file=sys.stderr)
    predictions = results.predict(cohort)
    if args.out is None:
        write_tsv(predictions, sys.stdout)
        return
    with replacing(args.out) as draft:
        write_tsv(predictions, draft)
