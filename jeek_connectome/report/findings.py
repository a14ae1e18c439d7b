"""What a study found, in sentences that claim no more than its tests allow."""

from typing import Any

from ..inference.options import LEVEL
from ..study.folds import LABELS


def count(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def p_value(value: float) -> str:
    return f"{value:.3f}" if value >= 0.00095 else f"{value:.1e}"


def interval(scores: dict[str, Any], metric: str) -> str:
    if scores[metric] is None:
        return "n/a"
    low, high = scores["intervals"][metric]
    return f"{scores[metric]:.3f} ({low:.3f} to {high:.3f})"


def who(summary: dict[str, Any]) -> tuple[str, str]:
    groups = ", ".join(
        f"{n} in group {name}" if name.isdigit() else f"{n} {name}"
        for name, n in summary["groups"].items()
    )
    sites, n_absent = summary["classification"]["sites"], len(summary["not_found"])
    return (
        count(summary["n_subjects"], "simulated subject" if summary["simulated"] else "subject"),
        f"{groups}{', at ' + count(len(sites), 'site') if sites else ''}. "
        f"{summary['atlas']['n_regions']} regions (atlas {summary['atlas']['name']}). "
        f"{len(summary['excluded']) - n_absent or 'None'} excluded"
        + (f"; {n_absent:,} not found (in the table, with no file)." if n_absent else ".")
        + _matching(summary["matching"]),
    )


def _matching(how: dict[str, str]) -> str:
    return f" Files were matched by {how['by']}: {how['subject']} is {how['file']}." if how else ""


def _no_test(summary: dict[str, Any]) -> tuple[str, str] | None:
    """The answer when there are no tests, or none that could have passed."""
    if not (tests := list(summary["connections"].values())):
        return "Not tested", "No permutations were run."
    if all(test["untestable"] for test in tests):
        return "Cannot be tested", tests[0]["untestable"][0].upper() + tests[0]["untestable"][1:]
    if (tests[0]["n_permutations"] + 1) * LEVEL < 1:
        return (
            "Cannot be tested",
            f"{count(tests[0]['n_permutations'], 'permutation')} cannot reach {LEVEL:.0%}.",
        )
    return None


def _tested(summary: dict[str, Any]) -> dict[str, dict[str, Any]]:
    return {
        name: tests for name, tests in summary["connections"].items() if not tests["untestable"]
    }


def whether(summary: dict[str, Any]) -> tuple[str, str]:
    if answer := _no_test(summary):
        return answer
    tests = _tested(summary)
    # Either kind of connection could say yes, so the answer pays for both.
    p = min(len(tests) * min(test["global_p"] for test in tests.values()), 1)
    each = " and ".join(f"{name} (p = {p_value(test['global_p'])})" for name, test in tests.items())
    first = next(iter(tests.values()))
    adjusted = ", ".join(first["adjusted_for"])
    return (
        f"{'Yes' if p <= LEVEL else 'No difference detected'} (p = {p_value(p)})",
        f"{'Paired tests' if first['is_paired'] else 'Tests'} over all {each} connections"
        f"{', corrected for the two' if len(tests) > 1 else ''}. "
        + (
            f"Adjusted for {adjusted}."
            if adjusted
            else "Not adjusted for site, motion or any other confound."
        ),
    )


def where(summary: dict[str, Any]) -> tuple[str, str]:
    if answer := _no_test(summary):
        n_edges = summary["networks"]["n_unfiltered_edges"]
        return answer[
            0
        ], f"JEEK's {count(n_edges, 'differential edge')} are estimates, not findings."
    tests = _tested(summary)
    edges = [
        count(t["n_fdr_edges"], f"{name} connection")
        for name, t in tests.items()
        if t["n_fdr_edges"]
    ]
    sets = [f"{name}, {passed}" for name, test in tests.items() if (passed := _family_wise(test))]
    rate = percent(next(iter(tests.values()))["fdr"])
    detail = (
        f"At a false discovery rate of {rate} within each kind. "
        if edges
        else f"No edge passes a false discovery rate of {rate}. "
    )
    if sets:
        detail += f"At a family-wise {LEVEL:.0%}: {'; '.join(sets)}. "
    sizes = [test["detectable_effect"] for test in tests.values() if test["detectable_effect"]]
    if sizes and not edges:
        detail += f"An edge with an effect size of {max(sizes):.1f} would probably have been found."
    return ", ".join(edges) or (
        "Only in sets of edges" if sets else "Not localized"
    ), detail.strip()


def _family_wise(tests: dict[str, Any]) -> str:
    found = {
        ("pair of networks", "pairs of networks"): tests["n_significant_network_pairs"],
        ("component", "components"): tests["n_significant_components"],
        ("edge", "edges"): tests["n_significant_edges"],
    }
    return ", ".join(count(n, *nouns) for nouns, n in found.items() if n)


def how_well(summary: dict[str, Any]) -> tuple[str, str]:
    scores = summary["classification"]
    if scores["auc"] is None:
        return (
            f"Accuracy {_short(scores['accuracy'])}, no AUC",
            "No fold holds subjects of every group, so none can be ranked. Such folds also shift "
            "the training proportions against their subjects, which lowers accuracy.",
        )
    verdicts: dict[str, list[str]] = {"Above": [], "Not clearly different from": [], "Below": []}
    for name, control in scores["controls"].items():
        low, high = control["model_minus_control"]["intervals"].get("auc", (0, 0))
        verdict = "Above" if low > 0 else "Below" if high < 0 else "Not clearly different from"
        verdicts[verdict].append(f"{LABELS[name].lower()} ({_short(control['auc'])})")
    comparisons = " ".join(
        f"{verdict}: {', '.join(names)}." for verdict, names in verdicts.items() if names
    )
    tested = scores.get("auc_permutation_p")
    chance = "" if tested is None else f" (permutation p = {p_value(tested)} for the AUC)"
    return (
        f"Accuracy {_short(scores['accuracy'])}, AUC {_short(scores['auc'])}",
        f"On held-out subjects{chance}, against the controls' AUC. {comparisons}"
        + _choice(summary),
    )


def _choice(summary: dict[str, Any]) -> str:
    """What the inner folds chose, if they had a choice."""
    scores = summary["classification"]
    if summary["classifier"]["selection"] not in ("all", "best") or "chosen" not in scores:
        return ""
    choice, n_folds = next(iter(scores["chosen"].items()))
    return f" Model: {choice}, in {n_folds} of {scores['n_folds']} folds."


def _short(score: float | None) -> str:
    return "n/a" if score is None else f"{score:.3f}"


def findings(summary: dict[str, Any]) -> dict[str, tuple[str, str]]:
    """Each question with its short answer and its detail."""
    return {
        "Who was studied?": who(summary),
        "Do the groups differ?": whether(summary),
        "Where?": where(summary),
        "How well are they classified?": how_well(summary),
    }
