"""What a study found, in sentences that claim no more than its tests allow."""

from typing import Any

from ..inference.comparison import LEVEL
from ..study.folds import LABELS


def count(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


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
    sites = summary["classification"]["sites"]
    return (
        count(summary["n_subjects"], "simulated subject" if summary["simulated"] else "subject"),
        f"{groups}{', at ' + count(len(sites), 'site') if sites else ''}. "
        f"{summary['atlas']['n_regions']} regions (atlas {summary['atlas']['name']}). "
        f"{len(summary['excluded']) or 'None'} excluded.",
    )


def whether(summary: dict[str, Any]) -> tuple[str, str]:
    if (tests := summary["inference"]) is None:
        return "Not tested", "No permutations were run."
    verdict = "Yes" if tests["global_p"] <= LEVEL else "No difference detected"
    adjusted = ", ".join(adjustments(summary))
    return (
        f"{verdict} (p = {p_value(tests['global_p'])})",
        f"One test over all edges, with {tests['n_permutations']:,} permutations of the subjects. "
        + (
            f"Adjusted for {adjusted}."
            if adjusted
            else "Not adjusted for site, motion or any other confound."
        ),
    )


def adjustments(summary: dict[str, Any]) -> list[str]:
    return [
        name for name in (*summary["settings"]["confounds"], summary["settings"]["site"]) if name
    ]


def where(summary: dict[str, Any]) -> tuple[str, str]:
    n_edges = summary["networks"]["n_differential_edges"]
    caution = f"JEEK's {count(n_edges, 'differential edge')} are estimates, not findings."
    if (tests := summary["inference"]) is None:
        return "Not tested", caution
    found = {
        ("pair of networks", "pairs of networks"): tests["n_significant_network_pairs"],
        ("component", "components"): tests["n_significant_components"],
        ("edge", "edges"): tests["n_significant_edges"],
    }
    passed = ", ".join(count(n, *nouns) for nouns, n in found.items() if n)
    lacking = "" if tests["n_significant_edges"] else "No single edge passes. "
    return (
        passed or "Not localized",
        f"At a family-wise {LEVEL:.0%} for each kind of test. {lacking}{caution}",
    )


def how_well(summary: dict[str, Any]) -> tuple[str, str]:
    scores = summary["classification"]
    verdicts: dict[str, list[str]] = {"Above": [], "Not clearly different from": [], "Below": []}
    for name, control in scores["controls"].items():
        low, high = control["model_minus_control"]["intervals"].get("auc", (0, 0))
        verdict = "Above" if low > 0 else "Below" if high < 0 else "Not clearly different from"
        verdicts[verdict].append(f"{LABELS[name].lower()} ({_short(control['auc'])})")
    comparisons = " ".join(
        f"{verdict}: {', '.join(names)}." for verdict, names in verdicts.items() if names
    )
    tested = scores["permutation_p"]
    return (
        f"Accuracy {_short(scores['accuracy'])}, AUC {_short(scores['auc'])}",
        f"On held-out subjects{'' if tested is None else f' (permutation p = {p_value(tested)})'}, "
        f"against the controls' AUC. {comparisons}",
    )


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
