"""The whole study: networks, classification and inference."""

import platform
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .. import __version__
from ..classifier import DifferentialNetworkClassifier, reduce_for
from ..connectomes.container import Connectomes
from ..design.subjects import Design, warn_if_confounded
from ..inference.comparison import LEVEL, Comparison, Inference, check_contrast, run_tests
from ..io.cohort import Cohort
from ..io.tables import find_column
from ..knowledge import describe
from ..networks.table import edge_table
from ..results.results import Results
from ..results.schema import FORMAT_VERSION
from ..utils.checks import Array, check_count
from ..utils.edges import to_edges
from ..utils.notes import noting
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
    positive: Any = None,
    cv: Any = 10,
    n_repeats: int = 1,
    tangent: bool = False,
    n_accuracy_permutations: int = 0,
    n_permutations: int = 1000,
    contrasts: Sequence[Sequence[Any]] = (),
    test_kind: str = "partial correlation",
    component_threshold: float = 0.001,
    n_resamples: int = 100,
    random_state: int = 0,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Results:
    """Estimate the networks, cross-validate the classifier, and test for differences.

    Parameters
    ----------
    cohort : Cohort
    classifier : DifferentialNetworkClassifier, optional
        Carries the settings of the networks too. It gets the cohort's atlas if it has none.
    confounds : sequence of str
    site, family : str, optional
        Columns of the cohort's participants table.
    positive, cv, n_repeats, tangent
        As in `evaluate`.
    n_accuracy_permutations : int, default=0
        `evaluate`'s `n_permutations`.
    n_permutations, test_kind, component_threshold
        As in `compare_groups`. With 0 permutations, nothing is tested.
    contrasts : sequence of pairs of groups
        Tested besides the omnibus test.
    n_resamples : int, default=100
        Half-cohorts drawn for each edge's selection frequency.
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
    model.set_params(n_jobs=n_jobs, verbose=verbose)
    if model.atlas is None:
        model.set_params(atlas=cohort.atlas)
    columns = _columns(
        cohort, [confounds] if isinstance(confounds, str) else confounds, site, family
    )
    given = [cohort.participants[name] if name else None for name in columns.values()]
    design = Design.check(cohort.groups, len(cohort), *given)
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
        forming_p=component_threshold,
        seed=random_state,
        n_jobs=n_jobs,
        verbose=verbose,
    )
    pairs = [check_contrast(design, contrast) for contrast in contrasts]
    protocol.folds(design)  # refuses a bad split before the subjects are read
    check_count("n_resamples", n_resamples, 0)

    with noting() as notes:
        connectomes = reduce_for(model, cohort.series, ids=cohort.ids)
        model.set_params(n_jobs=None, verbose=0)
        balance = warn_if_confounded(design, connectomes.n_samples)
        _warn_about_blanks(
            cohort.participants[[*columns["confounds"], *filter(None, [columns["site"]])]]
        )
        networks = model.fit(connectomes, design.groups, **design.metadata).connectivity_
        evaluation = cross_validate(model, connectomes, design, protocol, cohort.series)
        comparisons = _compare(connectomes, design, protocol.positive, pairs, tests)
        extra = {}
        if n_resamples:
            progress = "Resampling subjects" if verbose else None
            extra["selection_frequency"] = selection_frequency(
                networks, connectomes, design, n_resamples, random_state, n_jobs, progress
            )

    summary = {
        "format_version": FORMAT_VERSION,
        "simulated": cohort.simulated,
        "n_subjects": len(cohort),
        "groups": dict(
            zip(map(str, design.classes), np.bincount(design.codes).tolist(), strict=True)
        ),
        "atlas": {
            "name": connectomes.atlas.name,
            "n_regions": len(connectomes.atlas),
            "source": connectomes.atlas.source,
        },
        "networks": {
            "knowledge": describe(networks.knowledge_),
            "alpha": networks.alpha_,
            "threshold": networks.threshold_,
            "density": networks.density_,
            "n_differential_edges": len(networks.differential_edges_),
        },
        "classification": evaluation.summary,
        "inference": comparisons[0].summary | {"contrasts": [c.summary for c in comparisons[1:]]}
        if comparisons
        else None,
        "group_balance_p": balance,
        "excluded": cohort.excluded,
        "warnings": [*cohort.notes, *notes],
        "seed": random_state,
        "settings": _settings(model) | columns | {"n_resamples": n_resamples, "cv": _plain(cv)},
        "versions": {"jeek_connectome": __version__, "python": platform.python_version()}
        | {name: version(name) for name in _PACKAGES},
    }
    ids = np.array(cohort.ids, dtype=object)
    tables = {
        name: table.assign(subject=ids[table["subject"]])
        for name, table in (
            ("predictions", evaluation.predictions),
            ("control_predictions", evaluation.control_predictions),
        )
    }
    tables["edges"] = _edges(model, comparisons, extra)
    tables["subjects"] = _subjects(cohort, design, connectomes)
    for name in ("network_pairs", "components") if comparisons else ():
        parts = [getattr(c, name).assign(contrast=_label(c)) for c in comparisons]
        tables[name] = pd.concat(parts, ignore_index=True)
    return Results(summary, model, tables)


def _columns(
    cohort: Cohort, confounds: Sequence[str], site: str | None, family: str | None
) -> dict[str, Any]:
    names = list(cohort.participants.columns)
    found = list(dict.fromkeys(find_column(names, name) for name in confounds))
    return {
        "confounds": found,
        "site": site and find_column(names, site),
        "family": family and find_column(names, family),
    }


def _warn_about_blanks(table: pd.DataFrame) -> None:
    for name, count in table.isna().sum().items():
        if count:
            warnings.warn(
                f"{count} subjects have no value for {name}, and are treated as average in it.",
                stacklevel=3,
            )


def _compare(
    connectomes: Connectomes,
    design: Design,
    positive: int,
    pairs: list[tuple[int, int]],
    tests: Inference,
) -> list[Comparison]:
    """The main test, then each contrast."""
    if not tests.n_permutations:
        return []
    chosen = (
        [(positive, 1 - positive)] if len(design.classes) == 2 else [None, *dict.fromkeys(pairs)]
    )
    return [run_tests(connectomes, design, pair, tests) for pair in chosen]


def _label(comparison: Comparison) -> str:
    groups = comparison.summary["groups"]
    return " vs ".join(groups) if len(groups) == 2 else "omnibus"


def _edges(model: Any, comparisons: list[Comparison], extra: dict[str, Array]) -> pd.DataFrame:
    """The edges of any network and those that any test singled out, strongest evidence first."""
    networks = model.connectivity_
    listed = to_edges(networks.precisions_.any(axis=0))
    columns = dict(extra)
    names = [""] if len(model.coef_) == 1 else [f"_{group}" for group in model.classes_]
    columns |= {f"lda_weight{name}": row for name, row in zip(names, model.coef_, strict=True)}
    for i, comparison in enumerate(comparisons):
        tests = comparison.edges.drop(columns=["region_1", "region_2"])
        listed |= (tests[["p_fwe", "q_fdr", "component_p_fwe"]] <= LEVEL).any(axis=1).to_numpy()
        ending = f" ({_label(comparison)})" if i else ""
        columns |= {f"{name}{ending}": values.to_numpy() for name, values in tests.items()}
    edges = np.flatnonzero(listed)
    table = edge_table(networks, edges).assign(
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
