"""The command line's arguments, with the common ones first."""

import argparse
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr, redirect_stdout, suppress
from io import StringIO
from pathlib import Path
from typing import Any

from .. import __version__

_KINDS = ["partial correlation", "correlation", "sqrt", "log"]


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


def _section(parser: argparse.ArgumentParser, title: str) -> Callable[..., Any]:
    """What adds a flag under this title, given its name, its value's name and its help."""
    group = parser.add_argument_group(title)

    def add(flag: str, value: Any, text: str, **options: Any) -> None:
        if value:
            options["metavar"] = value
        elif "choices" not in options:
            options.setdefault("action", "store_true")
        if (
            isinstance(default := options.get("default"), str | int | float)
            and "action" not in options
        ):
            text += f" (default: {default})"
        group.add_argument(flag, help=text, **options)

    return add


def _add_inputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "series",
        nargs="+",
        metavar="SERIES",
        help="folders, files or globs of series, matrices or images",
    )
    add = _section(parser, "your data")
    add(
        "--participants",
        "FILE",
        "the table of subjects, as CSV, TSV or xlsx; several are joined by id and visit",
        required=True,
        nargs="+",
        action="extend",
    )
    add(
        "--atlas",
        "NAME_OR_FILE",
        "a built-in atlas such as schaefer200, a table of regions, or a label image",
    )
    add("--group", "COLUMN", "the groups to compare and to classify")


def _add_question(parser: argparse.ArgumentParser, command: str) -> None:
    add, is_abide = _section(parser, "the question"), command == "abide"
    add(
        "--test",
        "TERM",
        "the column to test, or columns joined by ':', as in age or arm:session "
        "(default: the group)",
    )
    defaults = " (default: age, sex and mean displacement; none for no confound)" * is_abide
    add(
        "--confounds",
        "COLUMN",
        f"columns to adjust for, as in age sex motion{defaults}",
        nargs="+",
        type=_commas,
        default=[],
    )
    add(
        "--site",
        "COLUMN",
        "the scanning site, within which subjects are compared",
        default="SITE_ID" if is_abide else None,
    )
    defaults = " (default: func_mean_fd; none for no such report)" * is_abide
    add(
        "--motion",
        "COLUMN",
        f"head motion; the report says which findings remain among the stiller subjects{defaults}",
    )
    add(
        "--earlier",
        "RESULTS",
        "an earlier study of the same question: its results folder, its export, or a "
        "table of edges with their t",
        type=Path,
    )
    if command == "check":
        add(
            "--out",
            "DIR",
            "where scans.tsv is written, or a name that ends in .tsv (default: here)",
            type=Path,
        )
    else:
        add("--out", "DIR", "the folder for the report and the results", type=Path, required=True)


def _add_subjects(parser: argparse.ArgumentParser) -> Callable[..., Any]:
    add = _section(parser, "choosing subjects")
    add("--groups", "GROUP", "keep only these groups", nargs="+")
    add(
        "--where",
        "CONDITION",
        "keep the rows that meet it, as in 'age<18', 'site!=A,B', or 'form=' for a blank; "
        "may be repeated",
        action="append",
        default=[],
    )
    add("--skip-bad", None, "go on without the files that cannot be used")
    return add


def _add_matching(parser: argparse.ArgumentParser) -> None:
    add = _section(parser, "who has which scan")
    add(
        "--files",
        "COLUMN",
        "the column that names each row's file, relative to SERIES; nothing is matched then",
    )
    add("--id", "COLUMN", "the column of the person's id, if several could be", dest="id_column")
    add("--visit", "COLUMN", "the column that says which session a row is, or none")
    add("--sheet", "NAME", "the sheets of a workbook to read, if several fit", nargs="+")
    add(
        "--missing",
        "CODE",
        "codes for a missing value, as in -1 999, or iq=0 for one column",
        nargs="+",
    )
    add(
        "--match",
        "WORD",
        "keep the files whose path has it, as in task-rest; may be repeated",
        action="append",
        default=[],
    )


def _add_reading(parser: argparse.ArgumentParser, auto: str | None) -> Callable[..., Any]:
    """`auto` is None for `predict`, which reads as the model's subjects were read."""
    add = _section(parser, "connectivity matrices in place of series")
    add(
        "--matrices",
        None,
        "what the files hold; none for series",
        choices=["correlation", "covariance", "fisher-z", "none"],
    )
    add(
        "--n-times",
        "N|COLUMN",
        "the number of time points behind each matrix",
        type=_number_or_word,
    )
    add("--in-table-order", None, "a stack without ids follows the table's rows")
    add(
        "--triangle",
        None,
        "the triangle that vectors hold, row by row",
        default=auto,
        choices=["auto", "lower", "upper"],
    )
    add = _section(parser, "images in place of series")
    add(
        "--denoise",
        "STRATEGY",
        "for fMRIPrep's confounds: auto, none, simple, scrubbing or compcor",
        default=auto,
    )
    add(
        "--radius",
        "MM",
        "of the spheres about an atlas's coordinates (default: its own, or 5)",
        type=float,
    )
    add(
        "--atlas-space", "SPACE", "the atlas is in this space of a subject's own, as the images are"
    )
    add("--cache-dir", "DIR", "where extracted series are kept", type=Path)
    add = _section(parser, "reading files")
    add(
        "--orientation",
        None,
        "whether the files' rows are time points or regions",
        default=auto,
        choices=["auto", "time-by-regions", "regions-by-time"],
    )
    add("--encoding", "NAME", "the code page of files that are not Unicode, as in cp1251")
    return add


def _add_statistics(parser: argparse.ArgumentParser) -> None:
    add = _section(parser, "the model")
    add(
        "--categorical",
        "COLUMN",
        "columns whose numbers are codes; those that are not tested are adjusted for",
        nargs="+",
        type=_commas,
        default=[],
    )
    add(
        "--family",
        "COLUMN",
        "relatives or repeated scans, which count as one observation and stay in one fold",
    )
    add(
        "--positive",
        "GROUP",
        "the group that signs and sensitivity refer to (default: not the controls)",
    )
    add(
        "--contrast",
        "GROUP",
        "also test this pair of three or more groups; may be repeated",
        nargs=2,
        action="append",
        default=[],
    )
    add(
        "--direction",
        None,
        "the sign of t that counts; one sign makes the tests one-sided",
        default="both",
        choices=["both", "positive", "negative"],
    )
    add(
        "--level",
        None,
        "test within people and families, or between them; auto follows the design",
        default="auto",
        choices=["auto", "within", "between"],
    )
    add(
        "--earlier-names",
        "THEIRS=OURS",
        "this study's names for the earlier one's groups or columns, as in ASD=autism",
        nargs="+",
        type=_naming,
        default=[],
    )
    add = _section(parser, "the tests")
    add("--permutations", "N", "null cohorts to draw; 0 tests nothing", type=int, default=1000)
    add(
        "--fdr",
        "Q",
        "the false discovery rate of the findings; none gives the paper's untested network",
        type=_rate,
        default=0.05,
    )
    add(
        "--variances",
        None,
        "Welch's t with a wild bootstrap, or the pooled t with permutations",
        default="unequal",
        choices=["unequal", "pooled"],
    )
    add(
        "--component-statistic",
        None,
        "of the network-based statistic: summed excess, number of edges, or threshold-free",
        default="intensity",
        choices=["intensity", "extent", "tfnbs"],
    )
    add(
        "--component-threshold",
        "P",
        "the p-value at which an edge joins a component",
        type=float,
        default=0.001,
    )
    add(
        "--test-kind",
        None,
        "the measure whose tests fill edges.tsv",
        default=_KINDS[0],
        choices=_KINDS,
    )
    add(
        "--resamples",
        "N",
        "half-cohorts to draw for each edge's selection frequency",
        type=int,
        default=100,
    )
    add("--seed", "N", "fixes every result", type=int, default=0)


def _add_prediction(parser: argparse.ArgumentParser) -> None:
    add = _section(parser, "predicting the group or the score")
    add(
        "--cv",
        "FOLDS",
        "a number of folds; site to leave one site out; thirds as in the paper; none to skip",
        type=_number_or_word,
        default=10,
    )
    add("--repeats", "N", "how often the folds or thirds are drawn", type=int, default=1)
    add(
        "--accuracy-permutations",
        "N",
        "repeat the evaluation with shuffled labels, for a p-value",
        type=int,
        default=0,
    )
    add("--redraw-folds", None, "draw new folds for each such permutation, which is much slower")
    add(
        "--as-score",
        None,
        "predict the tested column, though its few whole numbers look like codes",
    )
    add("--tangent", None, "also run nilearn's tangent pipeline, which is slow")
    add(
        "--kind",
        None,
        "the measure of connectivity; auto chooses between sqrt and log",
        default="auto",
        choices=["auto", *_KINDS],
    )
    add(
        "--selection",
        None,
        "the edges used: auto chooses between all and the best-supported; hard is the paper's",
        default="auto",
        choices=["auto", "best", "soft", "hard"],
    )
    add(
        "--no-smoothing",
        None,
        "do not smooth the series in time before measuring them",
        dest="smoothing",
        action="store_false",
        default="auto",
    )
    add(
        "--priors",
        None,
        "the groups' proportions that the classifier assumes",
        default="training",
        choices=["training", "equal"],
    )
    add(
        "--centre-new-sites",
        None,
        "centre an unseen site's scores on its own subjects, without their labels",
    )


def _add_networks(parser: argparse.ArgumentParser) -> None:
    add = _section(parser, "knowledge of the edges (several kinds multiply)")
    add(
        "--knowledge",
        "KIND",
        "none, dist, dist^2, anatomical, networks, or a product such as 'dist*networks' "
        "(default: dist, if there are coordinates)",
    )
    add("--hubs", "A,B", "regions that are hubs in every group", type=_commas)
    add("--perturbed-hubs", ("GROUP", "A,B"), "regions that are hubs in that group only", nargs=2)
    add("--known-edges", "FILE", "a table of pairs of regions that are connected", type=Path)
    add(
        "--structural",
        "FILE",
        "a structural connectome, whose strong tracts are favoured",
        type=Path,
    )
    add("--weights", "FILE", "your own matrix of weights; a low one favours an edge", type=Path)
    add(
        "--strength",
        "X",
        "how far hubs, known edges and tracts are favoured",
        type=float,
        default=4.0,
    )
    add = _section(parser, "JEEK's networks")
    add(
        "--density",
        "SHARE",
        "the share of all edges that a group's network keeps",
        type=float,
        default=0.08,
    )
    add("--alpha", "X", "the penalty, in place of --density", type=float)
    add(
        "--threshold",
        "V",
        "the paper's v, which makes the covariance invertible",
        type=_number_or_word,
        default="auto",
    )
    add(
        "--shared-penalty",
        "X",
        "the cost of a shared edge; below 1, the groups' networks pull together",
        type=float,
        default=1.0,
    )
    add("--cov-estimator", "NAME", "empirical (the default), ledoit-wolf, oas, kendall or spearman")
    add(
        "--pooling",
        None,
        "whether each time point or each subject weighs equally",
        default="samples",
        choices=["samples", "subjects"],
    )


def _add_running(parser: argparse.ArgumentParser, is_study: bool) -> None:
    add = _section(parser, "running")
    add("--overwrite", None, "replace what an earlier run wrote")
    add("--jobs", "N", "the number of workers; -1 is one per core", type=int, default=-1)
    add("--scheduler", "ADDRESS", "send the work to this Dask scheduler")
    if is_study:
        add("--work-dir", "DIR", "keep the reduced cohort there, for later runs", type=Path)
        add("--memory", "SIZE", "a cohort that is larger than this is kept on disk (default: 1GiB)")


def _add_study(parser: argparse.ArgumentParser) -> None:
    _add_statistics(parser)
    _add_prediction(parser)
    _add_networks(parser)
    _add_running(parser, is_study=True)


def _run(parser: argparse.ArgumentParser, command: str) -> None:
    parser.usage = "%(prog)s SERIES --participants FILE [--group COLUMN] [--test TERM] [options]"
    _add_inputs(parser)
    _add_question(parser, command)
    _add_subjects(parser)(
        "--group-names",
        "CODE=NAME",
        "names for coded groups, as in 1=autism 2=control",
        nargs="+",
        type=_naming,
        default=[],
    )
    _add_matching(parser)
    add = _add_reading(parser, "auto")
    add(
        "--atlas-labels",
        "FILE",
        "the names of the regions of an atlas image, or of a file of coordinates",
    )
    add("--atlas-volume", "N", "which parcellation of a stack of them, counted from 0", type=int)
    _add_study(parser)


def _abide(parser: argparse.ArgumentParser, command: str) -> None:
    parser.usage = "%(prog)s --out DIR [options]"
    add = _section(parser, "ABIDE's data")
    add("--atlas", "NAME", "dosenbach160, aal, cc200, cc400, ez, ho or tt", default="dosenbach160")
    add("--data-dir", "DIR", "nilearn's data folder, where the downloads are kept", type=Path)
    add(
        "--pipeline",
        None,
        "the preprocessing",
        default="cpac",
        choices=["cpac", "ccs", "dparsf", "niak"],
    )
    add("--band-pass", None, "use the series that were filtered")
    add("--global-signal", None, "use the series with global signal regression")
    add("--all-subjects", None, "also use the scans that failed the quality ratings")
    _add_question(parser, command)
    _add_subjects(parser)
    _add_study(parser)


def _predict(parser: argparse.ArgumentParser, command: str) -> None:
    parser.usage = "%(prog)s RESULTS SERIES [--participants FILE] [options]"
    parser.add_argument("results", type=Path, metavar="RESULTS", help="the folder of a study")
    parser.add_argument("series", nargs="+", metavar="SERIES", help="the new subjects' files")
    add = _section(parser, "the new subjects")
    add(
        "--participants",
        "FILE",
        "their table: needed for confounds; with their true group or score, the model is validated",
        nargs="+",
        action="extend",
    )
    add("--out", "FILE", "the table of predictions (default: standard output)", type=Path)
    add("--truth", "COLUMN", "the true group or score, if its heading is not the study's")
    add(
        "--group-names",
        "CODE=NAME",
        "the model's names for the table's groups",
        nargs="+",
        type=_naming,
        default=[],
    )
    add("--skip-bad", None, "go on without the files that cannot be used")
    _add_matching(parser)
    _add_reading(parser, None)
    _add_running(parser, is_study=False)


def _export(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument("results", type=Path, metavar="RESULTS", help="the folder of a study")
    add = _section(parser, "the export")
    add("--out", "FILE", "the file to write, as in study.npz", type=Path, required=True)
    add("--overwrite", None, "replace that file")


def _demo(parser: argparse.ArgumentParser, command: str) -> None:
    _section(parser, "the demo")(
        "--out",
        "DIR",
        "the folder for the report (default: jeek-demo)",
        type=Path,
        default=Path("jeek-demo"),
    )
    _add_running(parser, is_study=False)


_COMMANDS = {
    "demo": (_demo, "Study a simulated cohort."),
    "check": (_run, "Show how a cohort and a question are understood, without fitting anything."),
    "run": (_run, "Study your own cohort."),
    "abide": (_abide, "Study ABIDE I, downloading what is missing."),
    "predict": (_predict, "Predict new subjects' group or score with saved results."),
    "export": (_export, "Write what --earlier needs of a study, without its subjects."),
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jeek-connectome",
        description="Learn how connectomes differ between groups, over visits or with a score.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, (add_arguments, purpose) in _COMMANDS.items():
        add_arguments(
            commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False), name
        )
    return parser


def parse_arguments(words: Sequence[str]) -> argparse.Namespace:
    """In `--participants FILE SERIES`, with no SERIES elsewhere, only the first is a table."""
    parser, words = build_parser(), list(words)
    if "--participants" in words[:-1]:
        with suppress(SystemExit), redirect_stderr(StringIO()), redirect_stdout(StringIO()):
            return parser.parse_args(words)
        place = words.index("--participants")
        if not words[place + 1].startswith("-"):
            words[place : place + 2] = [f"--participants={words[place + 1]}"]
    return parser.parse_args(words)
