"""A study's summary. Its keys are part of the saved format."""

import platform
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np
from sklearn.base import is_regressor

from .. import __version__
from ..design.confounds import column_name
from ..inference.remarks import describe_term
from ..knowledge import describe
from ..results.schema import FORMAT_VERSION
from .characteristics import people_of
from .connections import Findings
from .question import Question
from .stages import Study

_PACKAGES = ("nilearn", "nibabel", "numpy", "pandas", "scikit-learn", "scipy")


def summarize(study: Study, notes: list[str]) -> dict[str, Any]:
    question, differences, attrition = study.question, study.differences, study.attrition
    atlas, main = study.connectomes.atlas, differences.by_kind.get(study.request.test_kind)
    return {
        "format_version": FORMAT_VERSION,
        **describe_cohort(question),
        "atlas": {"name": atlas.name, "n_regions": len(atlas), "source": atlas.source},
        "networks": _networks(study),
        **_prediction(study),
        "inference": main and _tests(main),
        "connections": {name: _tests(own) for name, own in differences.connections.items()},
        "knowledge_effect": differences.knowledge_effect,
        "motion": {name: own.summary() for name, own in study.motion.items()} or None,
        "stiller": {name: own._asdict() for name, own in study.stiller.items() if own},
        "global_shift": study.shift and study.shift._asdict(),
        "attrition": attrition and {k: v for k, v in attrition._asdict().items() if k != "table"},
        "group_balance_p": study.balance,
        "warnings": [*question.cohort.notes, *notes],
        "command": study.command,
        "input_checksum": study.input_checksum,
        "replication": study.replication and study.replication.summary,
        "earlier": study.replication and study.replication.study,
        "scan_checks": study.scans.summary,
        "seed": study.request.random_state,
        "settings": _settings(study),
        "versions": {"jeek_connectome": __version__, "python": platform.python_version()}
        | {name: version(name) for name in _PACKAGES},
    }


def describe_cohort(question: Question) -> dict[str, Any]:
    cohort, design = question.cohort, question.model.design
    sizes = dict(zip(map(str, design.classes), np.bincount(design.codes).tolist(), strict=True))
    varying = [name for name, column in design.confounds.items() if column.nunique() > 1]
    return {
        "simulated": cohort.simulated,
        "n_subjects": len(cohort),
        "n_scans": len(cohort),
        "n_people": len(np.unique(people_of(question))),
        "n_families": len(np.unique(design.units)) if design.unit == "families" else None,
        "n_sites": 0 if design.sites is None else len(np.unique(design.sites)),
        "groups": sizes if question.has_groups else {},
        "positive_group": str(design.classes[question.positive]) if question.has_groups else None,
        "group_column": question.group_column,
        "group_names": dict(cohort.group_names or {}),
        **describe_term(question.model),
        "excluded": cohort.excluded,
        "not_found": cohort.not_found,
        "matching": dict(cohort.matching or {}),
        "reading": dict(cohort.reading or {}),
        "credit": list(cohort.credit),
        "adjusted_for": list(map(column_name, varying)),
    }


def _networks(study: Study) -> dict[str, Any]:
    paper, networks = study.paper, study.networks
    return {
        "knowledge": describe(networks.knowledge_),
        "fdr": networks.fdr,
        "alpha": paper.alpha_,
        "threshold": paper.threshold_,
        "ridge": paper.ridge_,
        "density": paper.density_,
        "n_differential_edges": len(networks.differential_edges_),
        "n_unfiltered_edges": len(paper.differential_edges_),
    }


def _prediction(study: Study) -> dict[str, Any]:
    nothing = dict.fromkeys(("classifier", "classification", "regressor", "regression"))
    if study.evaluation is None:
        return nothing
    model = study.predictor
    chosen = {
        "kind": model.kind_,
        "smoothing": model.smoothing_,
        "selection": model.selection_,
        "n_edges": model.n_selected_edges_,
        "shrinkage": model.shrinkage_,
        "uses_earlier": model.uses_earlier_,
    }
    keys = ("regressor", "regression") if is_regressor(model) else ("classifier", "classification")
    return nothing | dict(zip(keys, (chosen, study.evaluation.summary), strict=True))


def _tests(findings: Findings) -> dict[str, Any]:
    contrasts = [own.summary for own in findings.contrasts.values()]
    return findings.main.summary | {"contrasts": contrasts}


def _settings(study: Study) -> dict[str, Any]:
    settings = study.predictor.get_params(deep=False)
    settings["inner_cv"] = settings.pop("cv")
    n_resamples = study.request.n_resamples if study.question.has_groups else 0
    settings |= {"n_resamples": n_resamples, "cv": study.request.cv, "fdr": study.request.fdr}
    left_out = ("atlas", "coords", "labels", "n_jobs", "verbose")
    plain = {name: _plain(value) for name, value in settings.items() if name not in left_out}
    columns = study.question.columns
    return plain | asdict(columns) | {"test": ":".join(columns.test) or None}


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float | None) else repr(value)[:200]
