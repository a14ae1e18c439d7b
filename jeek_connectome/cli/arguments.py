"""The command line's arguments."""

import argparse
from pathlib import Path

from .. import __version__


def _commas(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


def _number_or_word(text: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def _rate(text: str) -> float | None:
    return None if text.lower() == "none" else float(text)


def _naming(text: str) -> tuple[str, str]:
    code, _, name = map(str.strip, text.partition("="))
    if not code or not name:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form CODE=NAME, as in 1=autism")
    return code, name


def _add_selection(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("choosing subjects").add_argument
    add("--groups", nargs="+", metavar="GROUP", help="keep only these groups")
    add(
        "--where",
        action="append",
        default=[],
        metavar="CONDITION",
        help="as in 'age<18' or 'site!=A,B'",
    )
    add("--skip-bad", action="store_true", help="go on without files that cannot be used")


def _add_reading(parser: argparse.ArgumentParser, auto: str | None) -> None:
    """`auto` is None for `predict`, which reads as the model's subjects were read."""
    parser.add_argument("series", nargs="+", metavar="SERIES", help="folders, files or globs")
    add = parser.add_argument_group("reading files").add_argument
    add("--id", dest="id_column", metavar="COLUMN", help="the id column, if several could be")
    add(
        "--match",
        action="append",
        default=[],
        metavar="WORD",
        help="keep paths with it, as in task-rest",
    )
    add("--orientation", default=auto, choices=["auto", "time-by-regions", "regions-by-time"])
    add("--encoding", help="the code page of files that are not Unicode")
    add("--denoise", default=auto, help="for images: auto, none, simple, scrubbing or compcor")
    add("--radius", type=float, help="for images: the spheres' radius in mm (their own, or 5)")
    add(
        "--atlas-space",
        metavar="SPACE",
        help="for images in a subject's space: the atlas is in it too",
    )
    add(
        "--matrices",
        choices=["correlation", "covariance", "fisher-z", "none"],
        help="the files hold these",
    )
    add(
        "--n-times",
        type=_number_or_word,
        metavar="N|COLUMN",
        help="the time points behind each matrix",
    )
    add(
        "--in-table-order", action="store_true", help="a stack without ids follows the table's rows"
    )
    add(
        "--triangle",
        default=auto,
        choices=["auto", "lower", "upper"],
        help="that vectors hold, row by row",
    )
    add("--cache-dir", type=Path, metavar="DIR", help="for images: where extracted series are kept")


def _add_model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("networks").add_argument
    add("--density", type=float, default=0.08, help="the share of edges that a group keeps (0.08)")
    add("--alpha", type=float, help="the penalty, in place of --density")
    add("--threshold", type=_number_or_word, default="auto", help="the paper's v (auto)")
    add(
        "--shared-penalty",
        type=float,
        default=1.0,
        metavar="X",
        help="below 1, groups pull together (1)",
    )
    add("--cov-estimator", metavar="NAME", help="empirical, ledoit-wolf, oas, kendall or spearman")
    add("--pooling", default="samples", choices=["samples", "subjects"], help="what weighs equally")
    add = parser.add_argument_group("knowledge (several kinds multiply)").add_argument
    add(
        "--knowledge",
        metavar="KIND",
        help="none, dist, dist^2, anatomical, networks, 'dist*networks'",
    )
    add("--hubs", type=_commas, metavar="A,B", help="regions that are hubs in every group")
    add("--perturbed-hubs", nargs=2, metavar=("GROUP", "A,B"), help="hubs in that group only")
    add("--known-edges", type=Path, metavar="FILE", help="a table of pairs of regions")
    add("--structural", type=Path, metavar="FILE", help="a structural connectome")
    add("--weights", type=Path, metavar="FILE", help="a weight matrix; low favours an edge")
    add("--strength", type=float, default=4.0, help="trust in hubs, edges and tracts (4)")
    add = parser.add_argument_group("classifier").add_argument
    add(
        "--selection",
        default="auto",
        choices=["auto", "best", "soft", "hard"],
        help="auto: all edges or the best-supported; hard: the paper's",
    )
    add(
        "--kind",
        default="auto",
        choices=["auto", "sqrt", "log", "correlation", "partial correlation"],
    )
    add("--no-smoothing", dest="smoothing", action="store_false", default="auto")
    add(
        "--priors",
        default="training",
        choices=["training", "equal"],
        help="the groups' proportions",
    )
    add(
        "--centre-new-sites", action="store_true", help="on their own test subjects, without labels"
    )


def _add_study(parser: argparse.ArgumentParser, site: str | None = None) -> None:
    _add_selection(parser)
    _add_model(parser)
    add = parser.add_argument_group("statistics").add_argument
    add(
        "--test",
        metavar="TERM",
        help="a column, or columns joined by ':', as in age or arm:session (the group)",
    )
    add(
        "--direction",
        default="both",
        choices=["both", "positive", "negative"],
        help="the sign of t that counts; one sign makes the tests one-sided (both)",
    )
    add(
        "--level",
        default="auto",
        choices=["auto", "within", "between"],
        help="test within people and families, or between them (auto: as the design allows)",
    )
    add("--positive", metavar="GROUP", help="the group that sensitivity and signs refer to")
    add(
        "--confounds",
        nargs="+",
        type=_commas,
        default=[],
        metavar="COLUMN",
        help="as in age sex motion",
    )
    add(
        "--categorical",
        nargs="+",
        type=_commas,
        default=[],
        metavar="COLUMN",
        help="confounds whose numbers are codes",
    )
    add("--motion", metavar="COLUMN", help="report how edges follow this head motion")
    add(
        "--fdr",
        type=_rate,
        default=0.05,
        metavar="Q",
        help="of the findings (0.05); none for the paper's network",
    )
    add(
        "--variances",
        default="unequal",
        choices=["unequal", "pooled"],
        help="Welch's t or the pooled one",
    )
    add("--site", default=site, metavar="COLUMN", help="compare groups within site")
    add("--family", metavar="COLUMN", help="keep relatives or repeated scans together")
    add(
        "--cv",
        type=_number_or_word,
        default=10,
        help="a number of folds, site, thirds or none (10)",
    )
    add("--repeats", type=int, default=1, metavar="N", help="of the folds or thirds (1)")
    add("--tangent", action="store_true", help="also run nilearn's tangent pipeline (slow)")
    add(
        "--accuracy-permutations",
        type=int,
        default=0,
        metavar="N",
        help="for the accuracy's p-value (0)",
    )
    add("--permutations", type=int, default=1000, metavar="N", help="for the group tests (1000)")
    add(
        "--contrast",
        nargs=2,
        action="append",
        default=[],
        metavar="GROUP",
        help="also test this pair",
    )
    add(
        "--test-kind",
        default="partial correlation",
        choices=["partial correlation", "correlation", "sqrt", "log"],
    )
    add("--component-statistic", default="intensity", choices=["intensity", "extent", "tfnbs"])
    add(
        "--component-threshold",
        type=float,
        default=0.001,
        metavar="P",
        help="forms components (0.001)",
    )
    add("--resamples", type=int, default=100, metavar="N", help="for selection frequencies (100)")
    add("--seed", type=int, default=0, help="fixes every result (0)")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jeek-connectome",
        description="Compare groups' brain networks with JEEK.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    demo, run, abide, predict = (
        commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        for name, purpose in (
            ("demo", "Study a simulated cohort."),
            ("run", "Study your own cohort."),
            ("abide", "Study ABIDE I, downloading what is missing."),
            ("predict", "Classify new subjects with saved results."),
        )
    )
    demo.add_argument("--out", type=Path, default=Path("jeek-demo"), metavar="DIR")

    run.add_argument("--participants", required=True, metavar="FILE", help="CSV, TSV or xlsx")
    run.add_argument("--group", metavar="COLUMN")
    run.add_argument(
        "--group-names",
        nargs="+",
        type=_naming,
        default=[],
        metavar="CODE=NAME",
        help="as in 1=autism 2=control",
    )
    run.add_argument("--atlas", metavar="NAME_OR_FILE", help="a built-in name, a table or an image")
    run.add_argument("--atlas-labels", metavar="FILE", help="the label table of an atlas image")
    run.add_argument(
        "--atlas-volume", type=int, metavar="N", help="of a stack of parcellations, from 0"
    )
    _add_reading(run, "auto")
    _add_study(run)

    abide.add_argument("--atlas", default="dosenbach160", help="or aal, cc200, cc400, ez, ho, tt")
    abide.add_argument("--data-dir", type=Path, metavar="DIR", help="nilearn's data folder")
    abide.add_argument("--pipeline", default="cpac", choices=["cpac", "ccs", "dparsf", "niak"])
    abide.add_argument("--band-pass", action="store_true")
    abide.add_argument("--global-signal", action="store_true", help="with global signal regression")
    abide.add_argument("--all-subjects", action="store_true", help="ignore the quality ratings")
    _add_study(abide, site="SITE_ID")

    predict.add_argument("results", type=Path, metavar="RESULTS")
    predict.add_argument("--participants", metavar="FILE", help="needed if the model has confounds")
    predict.add_argument("--out", type=Path, metavar="FILE", help="default: standard output")
    predict.add_argument("--skip-bad", action="store_true")
    _add_reading(predict, None)

    for command in (run, abide):
        command.add_argument("--out", type=Path, required=True, metavar="DIR")
        command.add_argument(
            "--work-dir", type=Path, metavar="DIR", help="keep the reduced cohort for later runs"
        )
        command.add_argument("--memory", metavar="SIZE", help="a larger cohort goes to disk (1GiB)")
    for command in (demo, run, abide, predict):
        command.add_argument("--overwrite", action="store_true", help="replace earlier results")
        command.add_argument("--jobs", type=int, default=-1, metavar="N", help="default: all cores")
        command.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster")
    return parser
