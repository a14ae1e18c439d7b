"""How well held-out subjects were predicted, in sentences."""

from typing import Any

from ..study.folds import LABELS, distinct_controls
from .numbers import and_list, p_value


def prediction_card(summary: dict[str, Any]) -> dict[str, tuple[str, str]]:
    if scores := summary["classification"]:
        return {"How well are they classified?": _classified(scores)}
    return {}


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
