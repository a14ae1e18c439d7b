"""How well held-out subjects were predicted, in sentences."""

from typing import Any

from ..study.folds import LABELS, distinct_controls
from .numbers import and_list, interval, p_value


def prediction_card(summary: dict[str, Any]) -> dict[str, tuple[str, str]]:
    if scores := summary["classification"]:
        return {"How well are they classified?": _classified(scores)}
    if scores := summary["regression"]:
        return {f"How well is {summary['term']} predicted?": _predicted(scores, summary)}
    return {}


def _predicted(scores: dict[str, Any], summary: dict[str, Any]) -> tuple[str, str]:
    low, high = scores["intervals"].get("added_r", (-1, 1))
    tested = "" if scores["permutation_p"] is None else f"; p = {p_value(scores['permutation_p'])}"
    reach, error = f"95% interval {low:.2f} to {high:.2f}{tested}", f"{scores['mae']:.3g}"
    if alone := scores["controls"].get("confounds_only"):
        verdict = "adds to" if low > 0 else "does not clearly add to"
        return (
            f"r = {scores['added_r']:.2f} beyond the confounds",
            f"On subjects that the model never saw, the connectome {verdict} "
            f"{and_list(summary['adjusted_for']) or 'the confounds'} ({reach}). Together they give "
            f"r = {scores['r']:.2f}, and the confounds alone r = {alone['r']:.2f}.",
        )
    verdict = "better" if low > 0 else "not clearly better"
    return (
        f"r = {scores['added_r']:.2f}",
        f"On subjects that it never saw, the model is {verdict} than chance ({reach}). It errs by "
        f"{error} on average, and the training mean by {scores['controls']['mean']['mae']:.3g}.",
    )


def _classified(scores: dict[str, Any]) -> tuple[str, str]:
    if scores["auc"] is None:
        return (
            f"Accuracy {scores['accuracy']:.3f}, no AUC",
            "No fold holds subjects of every group, so none can be ranked. Such folds also shift "
            "the training proportions against their subjects, which lowers accuracy.",
        )
    name = "confounds_only" if "confounds_only" in scores["controls"] else "majority"
    control = scores["controls"][name]
    rival = "chance" if name == "majority" else f"the confounds alone (AUC {control['auc']:.3f})"
    tested = scores.get("auc_permutation_p")
    chance = (
        "" if tested is None else f" A permutation test of the AUC gives p = {p_value(tested)}."
    )
    return (
        f"Accuracy {scores['accuracy']:.3f}, AUC {scores['auc']:.3f}",
        f"On subjects that it never saw, the model is {_verdict(control, 'auc')} {rival}.{chance}",
    )


def _verdict(control: dict[str, Any], metric: str) -> str:
    low, high = control["model_minus_control"]["intervals"].get(metric, (0, 0))
    return "better than" if low > 0 else "worse than" if high < 0 else "not clearly different from"


def against_controls(scores: dict[str, Any], metric: str) -> list[str]:
    """A sentence for each verdict, and one for the controls that are the model itself."""
    verdicts: dict[str, list[str]] = {}
    for name, control in (distinct := distinct_controls(scores)).items():
        verdicts.setdefault(_verdict(control, metric), []).append(f'"{LABELS[name]}"')
    sentences = [
        f"The model is {verdict} {and_list(names)}." for verdict, names in verdicts.items()
    ]
    if same := [f'"{LABELS[name]}"' for name in scores["controls"] if name not in distinct]:
        sentences.append(
            f"{and_list(same)} gave the model's own predictions in every fold, and so "
            f"{'are' if len(same) > 1 else 'is'} not shown."
        )
    return sentences


def validation_lines(scores: dict[str, Any]) -> list[str]:
    """What `predict` says of new subjects whose true values it was given."""
    names = {"accuracy": "Accuracy", "balanced_accuracy": "Balanced accuracy", "auc": "AUC"}
    names |= {"sensitivity": "Sensitivity", "specificity": "Specificity", "r": "r"}
    names |= {"added_r": "r beyond the confounds", "mae": "Mean absolute error", "r2": "R squared"}
    rows = [f"    {name}: {interval(scores, key)}" for key, name in names.items() if key in scores]
    return [f"Validation on {scores['n_subjects']:,} subjects, with 95% intervals:", *rows]
