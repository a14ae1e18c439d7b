"""The whole study: networks, classification and inference."""

import platform
import warnings
from collections.abc import Sequence
from functools import partial
from importlib.metadata import version
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .. import __version__
from ..classifier import DifferentialNetworkClassifier, reduce_for
from ..connectomes.container import Connectomes
from ..design.balance import warn_if_confounded
from ..design.subjects import Design
from ..inference.comparison import Comparison, Inference, check_contrast
from ..inference.scope import LEVEL, column_name
from ..io.cohort import Cohort
from ..io.tables import find_column
from ..knowledge import describe
from ..networks.table import edge_table
from ..results.results import Results
from ..results.schema import FORMAT_VERSION
from ..utils.checks import Array, check_count
from ..utils.edges import to_edges
from ..utils.missing import without_missing_codes
from ..utils.names import several
from ..utils.notes import noting
from ..utils.reuse import reusing
from .connections import (
    difference_summary,
    difference_tables,
    edge_columns,
    find_differences,
    motion_report,
)
from .evaluation import Protocol, cross_validate
from .stability import selection_frequency

_PACKAGES = ("nilearn", "nibabel", "numpy", "pandas", "scikit-learn", "scipy")


def run_study(
    cohort: Cohort,
    classifier: DifferentialNetworkClassifier | None = None,
    *,
    confounds: Sequence[str] = (),
    site: str | None = None,
    family: str | None = None,
    categorical: Sequence[str] = (),
    motion: str | None = None,
    positive: Any = None,
    fdr: float | None = 0.05,
    cv: Any = 10,
    n_repeats: int = 1,
    tangent: bool = False,
    n_accuracy_permutations: int = 0,
    n_permutations: int = 1000,
    contrasts: Sequence[Sequence[Any]] = (),
    test_kind: str = "partial correlation",
    component_threshold: float = 0.001,
    variances: str = "unequal",
    component_statistic: str = "intensity",
    n_resamples: int = 100,
    memory: float | str | None = None,
    work_dir: str | PathLike[str] | None = None,
    random_state: int = 0,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Results:
    """Test where the groups differ, estimate their networks, and cross-validate the classifier.

    Two kinds of connection are tested, each corrected within itself: direct (partial
    correlation, weighted by JEEK's network) and total (correlation).

    Parameters
    ----------
    cohort : Cohort
    classifier : DifferentialNetworkClassifier, optional
        Carries the settings of the networks too. It gets the cohort's atlas if it has none.
    confounds : sequence of str
    site, family : str, optional
        Columns of the cohort's participants table. `family` defaults to the cohort's own.
    categorical : sequence of str
        Confounds whose numbers are codes. Each is adjusted for, also if not among `confounds`.
    motion : str, optional
        A column of head motion, for a report of how edges follow it. It is adjusted for only if
        it is among `confounds`.
    fdr : float or None, default=0.05
        The false discovery rate of the findings. With None, the tests are not weighted and the
        study's differential network is the paper's, which is no finding.
    positive, cv, n_repeats, tangent
        As in `evaluate`.
    n_accuracy_permutations : int, default=0
        `evaluate`'s `n_permutations`.
    n_permutations, component_threshold, variances, component_statistic
        As in `compare_groups`. With 0 permutations, nothing is tested.
    test_kind : str, default="partial correlation"
        The measure whose tests fill `summary["inference"]` and the table "edges".
    contrasts : sequence of pairs of groups
        Tested besides the omnibus test.
    n_resamples : int, default=100
        Half-cohorts drawn for each edge's selection frequency.
    memory, work_dir
        As in `Connectomes`.
    random_state : int, default=0
        Fixes every result, whatever `n_jobs`.
    n_jobs : int, optional
    verbose : int, default=0
        If positive, show progress on a terminal.

    Returns
    -------
    Results
    """
    model = clone(classifier or DifferentialNetworkClassifier(random_state=random_state))
    if model.atlas is None:
        model.set_params(atlas=cohort.atlas)
    columns = _columns(
        cohort, confounds, categorical, site=site, family=family or cohort.family, motion=motion
    )
    with noting() as notes:
        design = _design(cohort, columns)
        protocol = Protocol(
            cv=cv,
            n_repeats=n_repeats,
            positive=design.positive(positive),
            tangent=tangent,
            n_permutations=n_accuracy_permutations,
            seed=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
        )
        tests = Inference(
            kind=test_kind,
            n_permutations=n_permutations,
            variances=variances,
            forming_p=component_threshold,
            component_statistic=component_statistic,
            fdr=LEVEL if fdr is None else fdr,
            seed=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
        )
        # Bad settings are refused before the subjects are read.
        pairs = _pairs(design, protocol.positive, contrasts)
        protocol.folds(design)
        check_count("n_resamples", n_resamples, 0)
        moved = _motion(cohort.participants[columns["motion"]]) if motion else None

        connectomes = reduce_for(
            model,
            cohort.series,
            ids=cohort.ids,
            memory=memory,
            work_dir=work_dir,
            n_jobs=n_jobs,
            verbose=verbose,
        )
        balance = warn_if_confounded(design, connectomes.n_samples, connectomes.observed)
        with reusing():
            model.set_params(n_jobs=None, verbose=0).fit(
                connectomes, design.groups, **design.metadata
            )
            found = find_differences(
                model, connectomes, design, pairs, tests, weighted=fdr is not None
            )
            tested = difference_tables(found, connectomes, design)
        evaluation = cross_validate(model, connectomes, design, protocol, cohort.series)
        extra = {}
        if n_resamples:
            progress = "Resampling subjects" if verbose else None
            extra["selection_frequency"] = selection_frequency(
                model.connectivity_,
                connectomes,
                design,
                n_resamples,
                random_state,
                n_jobs,
                progress,
            )
        results = Results({}, model, {}, found.networks)
        results.tables = {
            name: table.assign(subject=np.array(cohort.ids, dtype=object)[table["subject"]])
            for name, table in (
                ("predictions", evaluation.predictions),
                ("control_predictions", evaluation.control_predictions),
            )
        }
        results.tables["edges"] = _edges(results, found.main, extra)
        results.tables["subjects"] = _subjects(cohort, design, connectomes)
        results.tables |= tested
        followed = None
        if moved is not None:
            followed, results.tables["motion"] = motion_report(connectomes, design, moved)

    results.summary = _describe(cohort, design, results) | {
        "classification": evaluation.summary,
        **difference_summary(found),
        "motion": followed,
        "group_balance_p": balance,
        "warnings": [*cohort.notes, *notes],
        "seed": random_state,
        "settings": _settings(model)
        | columns
        | {"n_resamples": n_resamples, "cv": _plain(cv), "fdr": fdr},
        "versions": {"jeek_connectome": __version__, "python": platform.python_version()}
        | {name: version(name) for name in _PACKAGES},
    }
    return results


def _columns(
    cohort: Cohort, confounds: Sequence[str], categorical: Sequence[str], **single: str | None
) -> dict[str, Any]:
    """The columns as the participants table spells them."""
    find = partial(find_column, list(cohort.participants.columns))
    coded = list(dict.fromkeys(map(find, several(categorical))))
    roles = {role: name and find(name) for role, name in single.items()}
    named = [
        *map(find, several(confounds)),
        *(name for name in coded if name not in roles.values()),
    ]
    return {"confounds": list(dict.fromkeys(named)), "categorical": coded, **roles}


def _design(cohort: Cohort, columns: dict[str, Any]) -> Design:
    table = cohort.participants.astype(dict.fromkeys(columns["categorical"], "category"))
    given = [
        table[columns[role]] if columns[role] else None for role in ("confounds", "site", "family")
    ]
    design = Design.check(cohort.groups, len(cohort), *given)
    for name, count in design.confounds.isna().sum().items():
        if 0 < count < len(design):
            warnings.warn(
                f"{count} subjects have no value for {column_name(name)}. The networks and the "
                "classifier treat them as average in it.",
                stacklevel=3,
            )
    return design


def _pairs(
    design: Design, positive: int, contrasts: Sequence[Sequence[Any]]
) -> list[tuple[int, int] | None]:
    """The main comparison, of all groups if there are more than two; then the contrasts."""
    pairs = [check_contrast(design, contrast) for contrast in contrasts]
    if len(design.classes) == 2:
        return [(positive, 1 - positive)]
    return [None, *{frozenset(pair): pair for pair in pairs}.values()]


def _motion(column: pd.Series) -> Array:
    try:
        return without_missing_codes(column.to_numpy(dtype=float), str(column.name))
    except ValueError as error:
        raise ValueError(
            f"The motion column {column.name!r} must hold numbers: {error}."
        ) from error


def _describe(cohort: Cohort, design: Design, results: Results) -> dict[str, Any]:
    """The part of the summary about who was studied and what was fitted."""
    model, networks = results.classifier, results.connectivity
    varying = [
        column_name(name) for name, column in design.confounds.items() if column.nunique() > 1
    ]
    return {
        "format_version": FORMAT_VERSION,
        "simulated": cohort.simulated,
        "n_subjects": len(cohort),
        "groups": dict(
            zip(map(str, design.classes), np.bincount(design.codes).tolist(), strict=True)
        ),
        "excluded": cohort.excluded,
        "not_found": cohort.not_found,
        "matching": dict(cohort.matching or {}),
        "reading": dict(cohort.reading or {}),
        "credit": list(cohort.credit),
        "adjusted_for": varying,
        "atlas": {
            "name": networks.atlas_.name,
            "n_regions": len(networks.atlas_),
            "source": networks.atlas_.source,
        },
        "networks": {
            "knowledge": describe(networks.knowledge_),
            "fdr": networks.fdr,
            "alpha": model.connectivity_.alpha_,
            "threshold": model.connectivity_.threshold_,
            "ridge": model.connectivity_.ridge_,
            "density": model.connectivity_.density_,
            "n_differential_edges": len(networks.differential_edges_),
            "n_unfiltered_edges": len(model.connectivity_.differential_edges_),
        },
        "classifier": {
            "kind": model.kind_,
            "smoothing": model.smoothing_,
            "selection": model.selection_,
            "n_edges": model.n_selected_edges_,
            "shrinkage": model.shrinkage_,
        },
    }


def _edges(
    results: Results, comparisons: list[Comparison], extra: dict[str, Array]
) -> pd.DataFrame:
    """The edges of any network and those that any test singled out, strongest evidence first."""
    model, networks = results.classifier, results.connectivity
    listed = to_edges(np.concatenate([networks.precisions_, model.connectivity_.precisions_])).any(
        axis=0
    )
    columns = dict(extra)
    names = [""] if len(model.coef_) == 1 else [f"_{group}" for group in model.classes_]
    columns |= {f"lda_weight{name}": row for name, row in zip(names, model.coef_, strict=True)}
    for comparison in comparisons:
        tests = comparison.edges[["p_fwe", "q_fdr", "component_p_fwe"]]
        listed |= (tests <= [LEVEL, comparison.summary["fdr"], LEVEL]).any(axis=1).to_numpy()
    columns |= edge_columns(comparisons)
    edges = np.flatnonzero(listed)
    table = edge_table(networks, edges, with_tests=False).assign(
        **{k: values[edges] for k, values in columns.items()}
    )
    partial = table[[f"partial_correlation_{group}" for group in model.classes_]].to_numpy()
    strength = table.get("t", table.get("f", np.ptp(partial, axis=1)))
    return table.iloc[np.argsort(-np.abs(np.asarray(strength)), kind="stable")].reset_index(
        drop=True
    )


def _subjects(cohort: Cohort, design: Design, connectomes: Connectomes) -> pd.DataFrame:
    names = np.array(connectomes.atlas.names)
    table = {"subject": cohort.ids, "group": design.classes[design.codes]}
    if design.sites is not None:
        table["site"] = design.sites
    missing = ["; ".join(names[~observed]) for observed in connectomes.observed]
    return pd.DataFrame(
        table | {"n_times": connectomes.n_samples.astype(int), "missing_regions": missing}
    )


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float | None) else repr(value)[:200]


def _settings(model: DifferentialNetworkClassifier) -> dict[str, Any]:
    settings = model.get_params(deep=False)
    settings["inner_cv"] = settings.pop("cv")
    left_out = ("atlas", "coords", "labels", "n_jobs", "verbose")
    return {name: _plain(value) for name, value in settings.items() if name not in left_out}
