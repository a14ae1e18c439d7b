"""How well held-out subjects were predicted, in sentences."""

from ..evaluation.controls import LABELS, MODEL, distinct_controls, repeated_controls
from ..evaluation.crossvalidation import EvaluationSummary
from ..utils.wording import and_list, p_value
from .summary import Answer, Summary


def prediction_card(summary: Summary) -> dict[str, Answer]:
    confounds = and_list(summary["adjusted_for"]) or "the confounds"
    if scores := summary["classification"]:
        asked, answer = "How well are they classified?", _classified(scores, confounds)
    elif scores := summary["regression"]:
        asked, answer = f"How well is {summary['term']} predicted?", _predicted(scores, confounds)
    else:
        return {}
    of_tests = [name for tests in summary["connections"].values() for name in tests["adjusted_for"]]
    if lacking := and_list(dict.fromkeys(x for x in of_tests if x not in summary["adjusted_for"])):
        remark = f" Unlike the tests, it is not adjusted for {lacking}, which may explain a part."
        answer = answer._replace(explanation=answer.explanation + remark)
    return {asked: answer}


def _predicted(scores: EvaluationSummary, confounds: str) -> Answer:
    low, high = scores["intervals"].get("added_r", (-1, 1))
    tested = "" if scores["permutation_p"] is None else f"; p = {p_value(scores['permutation_p'])}"
    span, error = f"95% interval {low:.2f} to {high:.2f}{tested}", f"{scores['mae']:.3g}"
    if alone := scores["controls"].get("confounds_only"):
        verdict = "adds to" if low > 0 else "does not clearly add to"
        return Answer(
            f"r = {scores['added_r']:.2f} beyond the confounds",
            f"On subjects that the model never saw, the connectome {verdict} {confounds} ({span}). "
            f"Together they give r = {scores['r']:.2f}, and the confounds alone "
            f"r = {alone['r']:.2f}.",
            low > 0,
        )
    verdict = "better" if low > 0 else "not clearly better"
    return Answer(
        f"r = {scores['added_r']:.2f}",
        f"On subjects that it never saw, the model is {verdict} than chance ({span}). It errs by "
        f"{error} on average, and the training mean by {scores['controls']['mean']['mae']:.3g}.",
        low > 0,
    )


def _classified(scores: EvaluationSummary, confounds: str) -> Answer:
    if scores["auc"] is None:
        return Answer(
            f"Accuracy {scores['accuracy']:.3f}, no AUC",
            "No fold holds subjects of every group, so none can be ranked. Such folds also shift "
            "the training proportions against their subjects, which lowers accuracy.",
        )
    verdict, alone = _verdict(scores, "majority"), scores["controls"].get("confounds_only")
    beyond = f" beyond what {confounds} can explain" if alone else ""
    detail = f"On subjects that it never saw, the model is {verdict} chance{beyond}."
    claims = verdict == "better than"
    if alone and (together := scores.get("with_confounds")):
        low, high = together["model_minus_control"]["intervals"].get("auc", (0, 0))
        adds = "adds to" if claims and low > 0 else "does not clearly add to"
        detail += (
            f" The connectome {adds} the confounds: "
            f"their AUC is {alone['auc']:.3f} alone and {together['auc']:.3f} with it (95% "
            f"interval of the gain, {low:.2f} to {high:.2f})."
        )
    if (tested := scores.get("auc_permutation_p")) is not None:
        detail += f" A permutation test of the AUC gives p = {p_value(tested)}."
    return Answer(f"Accuracy {scores['accuracy']:.3f}, AUC {scores['auc']:.3f}", detail, claims)


def _verdict(scores: EvaluationSummary, control: str) -> str:
    metric = "auc" if "auc" in scores else "added_r"
    low, high = scores["controls"][control]["model_minus_control"]["intervals"].get(metric, (0, 0))
    if control == "majority":
        # The AUC's own interval, which is printed, is the wider one in a small cohort.
        least, most = scores["intervals"].get("auc", (0.5, 0.5))
        low, high = min(low, least - 0.5), max(high, most - 0.5)
    return "better than" if low > 0 else "worse than" if high < 0 else "not clearly different from"


def control_verdicts(summary: Summary) -> list[str]:
    """A sentence for each verdict, and one for the controls that only repeat another model."""
    if not (scores := summary["classification"] or summary["regression"]):
        return []
    verdicts: dict[str, list[str]] = {}
    for name in distinct_controls(scores):
        # A classifier is kept from using the confounds, so they are no rival to it.
        if name != "confounds_only" or "auc" not in scores:
            verdicts.setdefault(_verdict(scores, name), []).append(f'"{LABELS[name]}"')
    sentences = [
        f"The model is {verdict} {and_list(names)}." for verdict, names in verdicts.items()
    ]
    repeats: dict[str, list[str]] = {}
    for name, original in repeated_controls(scores).items():
        repeats.setdefault(original, []).append(f'"{LABELS[name]}"')
    for original, names in repeats.items():
        whose = "the model's own predictions"
        if original != MODEL:
            whose = f'the predictions of "{LABELS[original]}"'
        sentences.append(
            f"{and_list(names)} gave {whose} in every fold, and so "
            f"{'are' if len(names) > 1 else 'is'} not shown."
        )
    return sentences
