"""What a study found, in sentences that claim no more than its tests allow."""

from typing import Any

from ..inference.options import LEVEL
from ..inference.remarks import is_near_the_level
from ..results.results import connection_tests
from ..results.terms import is_about_groups, level_name, question
from ..study.scans import scan_remarks
from .numbers import and_list, count, p_value, percent
from .performance import prediction_card

Card = tuple[str, str]  # a short answer, and one or two sentences
MEASURES = {"direct": "partial correlation", "total": "correlation"}


def findings(summary: dict[str, Any]) -> dict[str, Card]:
    """Each question with its short answer and its detail."""
    cards = (
        {"Does it replicate?": replicates(summary["replication"])} if summary["replication"] else {}
    )
    cards |= {"Who was studied?": who(summary), question(summary): whether(summary)}
    return cards | {"Where?": where(summary)} | prediction_card(summary)


def replicates(replication: dict[str, dict[str, Any]]) -> Card:
    # Either kind of connection could say yes, so the answer pays for both.
    p = min(len(replication) * min(own["p"] for own in replication.values()), 1)
    parts = [
        f"{name} connections (p = {p_value(own['p'])}, effect size {own['effect_size']:.2f})"
        for name, own in replication.items()
    ]
    return (
        f"{'Yes' if p <= LEVEL else 'Not shown'} (p = {p_value(p)})",
        f"The earlier study's pattern was tested in these subjects, on {and_list(parts)}.",
    )


def size(summary: dict[str, Any]) -> str:
    """People and scans are counted apart."""
    n_people, n_scans = summary["n_people"], summary["n_scans"]
    kind = "simulated " * summary["simulated"]
    if n_people is None:
        return count(n_scans, f"{kind}scan")
    people = count(n_people, f"{kind}person", f"{kind}people")
    return people if n_people == n_scans else f"{people}, {count(n_scans, 'scan')}"


def who(summary: dict[str, Any]) -> Card:
    unit = "" if summary["n_people"] == summary["n_scans"] else " scans"
    groups = [f"{n}{unit} in {_group(name)}" for name, n in summary["groups"].items()]
    parts = [f"There are {and_list(groups)}" if groups else "They form one cohort"]
    if summary["n_families"]:
        parts.append(f"in {count(summary['n_families'], 'family', 'families')}")
    if summary["n_sites"]:
        parts.append(f"from {count(summary['n_sites'], 'site')}")
    n_absent = len(summary["not_found"])
    n_excluded = len(summary["excluded"]) - n_absent
    lost = (
        f"Another {n_excluded:,} {'was' if n_excluded == 1 else 'were'} excluded"
        if n_excluded
        else "No scan was excluded"
    )
    if n_absent:
        lost += f"; no file was found for {count(n_absent, 'row')} of the table"
    return size(
        summary
    ), f"{', '.join(parts)}, with {summary['atlas']['n_regions']} regions. {lost}."


def _group(name: str) -> str:
    return level_name({"name": "group"}, name)


def _no_test(summary: dict[str, Any]) -> Card | None:
    """The answer when there are no tests, or none that could have passed."""
    if not (tests := list(summary["connections"].values())):
        return "Not tested", "No permutations were run."
    if all(test["untestable"] for test in tests):
        return "Cannot be tested", tests[0]["untestable"][0].upper() + tests[0]["untestable"][1:]
    if (tests[0]["n_permutations"] + 1) * LEVEL < 1:
        draws = count(tests[0]["n_permutations"], "permutation")
        return "Cannot be tested", f"{draws} cannot reach {LEVEL:.0%}."
    return None


def _tested(summary: dict[str, Any]) -> dict[str, dict[str, Any]]:
    return {name: own for name, own in connection_tests(summary).items() if not own["untestable"]}


def whether(summary: dict[str, Any]) -> Card:
    if answer := _no_test(summary):
        return answer
    tests = _tested(summary)
    # Either kind of connection could say yes, so the answer pays for both.
    p = min(len(tests) * min(test["global_p"] for test in tests.values()), 1)
    first = next(iter(tests.values()))
    no = "No difference detected" if first["groups"] else "No effect detected"
    how = " within each person" * first["is_paired"] + ", one-sided" * (
        first["direction"] != "both"
    )
    how += ", without the earlier study" * bool(summary["replication"])
    adjusted = and_list(first["adjusted_for"])
    return (
        f"{'Yes' if p <= LEVEL else no} (p = {p_value(p)})",
        f"This tests the whole connectome at once{how}. "
        + (
            f"It is adjusted for {adjusted}."
            if adjusted
            else "It is not adjusted for any confound."
        ),
    )


def where(summary: dict[str, Any]) -> Card:
    if answer := _no_test(summary):
        return answer[0], "JEEK's networks below are estimates, not findings."
    tests = _tested(summary)
    rate = percent(next(iter(tests.values()))["fdr"])
    edges = [
        f"{count(own['n_fdr_edges'], 'edge')} by {MEASURES.get(name, name)}"
        for name, own in tests.items()
    ]
    if any(own["n_fdr_edges"] for own in tests.values()):
        apart = "Direct (partial correlation) and total (correlation) connections are tested apart"
        return ", ".join(edges), (
            f"{apart}, each at a false discovery rate of {rate}."
            if len(tests) > 1
            else f"They pass a false discovery rate of {rate}."
        )
    detail = f"No edge passes a false discovery rate of {rate}"
    if sets := [
        f"{found} by {MEASURES.get(name, name)}"
        for name, own in tests.items()
        if (found := family_wise(own))
    ]:
        return "Only in sets of edges", f"{detail}. These pass: {'; '.join(sets)}."
    sizes = [own["detectable_effect"] for own in tests.values() if own["detectable_effect"]]
    return "Not localized", f"{detail}." + (
        f" An edge with an effect size of {max(sizes):.1f} would probably have been found."
        if sizes
        else ""
    )


def family_wise(tests: dict[str, Any]) -> str:
    found = {
        ("pair of networks", "pairs of networks"): tests["n_significant_network_pairs"],
        ("region", "regions"): tests["n_significant_regions"],
        ("component", "components"): tests["n_significant_components"],
        ("edge", "edges"): tests["n_significant_edges"],
    }
    return and_list(count(n, *nouns) for nouns, n in found.items() if n)


def cautions(summary: dict[str, Any]) -> list[str]:
    """What must be read with the answers."""
    found = scan_remarks(summary["scan_checks"]) if summary["scan_checks"] else []
    if summary["earlier"] and not summary["earlier"]["overlap_check"]:
        found += [
            "Whether the two studies share subjects could not be checked. Any would void the "
            "replication, and the findings too."
        ]
    tests = {} if _no_test(summary) else _tested(summary)
    for own in tests.values():
        found += own["caveats"]
        for contrast in own["tested_contrasts"]:
            found += [contrast["rule"]] * bool(contrast["rule"])
            if contrast["untestable"]:
                found += [f"{contrast['name']} cannot be tested: {contrast['untestable']}"]
    if tests:
        best = min(tests.values(), key=lambda own: own["global_p"])
        if is_near_the_level(best["global_p"], best["n_permutations"], LEVEL / len(tests)):
            found += [
                f"The p-value above is within its Monte Carlo error of {LEVEL:.0%}, so another "
                "seed could give the other answer. Raise --permutations to settle it."
            ]
    if (shift := summary["global_shift"]) and is_mostly_a_shift(shift):
        found += [
            f"Most total connections that pass ({shift['n_explained']:,} of "
            f"{shift['n_findings']:,}) are one shift of the whole connectome: they no longer stand "
            "out once each scan's mean correlation is taken into account. Motion, arousal and "
            "preprocessing also move that mean."
        ]
    found += [_stiller(name, own, summary) for name, own in summary["stiller"].items()]
    return list(dict.fromkeys(found))


def is_mostly_a_shift(shift: dict[str, int]) -> bool:
    return 2 * shift["n_explained"] > shift["n_findings"] >= 10


def _stiller(name: str, own: dict[str, Any], summary: dict[str, Any]) -> str:
    low, high = own["effect_kept_interval"]
    verdict = "shrink" if high < 1 else "grow" if low > 1 else "do not clearly shrink"
    return (
        f"In the {own['n_scans']:,} stillest scans ({summary['settings']['motion']} up to "
        f"{own['most_motion']:.3g}), {own['n_remaining']:,} of the "
        f"{count(own['n_findings'], f'{name} connection')} still pass; a smaller sample alone "
        f"loses some. Their effects {verdict}: they are {own['effect_kept']:.0%} as large "
        f"({low:.0%} to {high:.0%})."
    )


def title(summary: dict[str, Any]) -> str:
    if not is_about_groups(summary):
        return " by ".join(variable["name"] for variable in summary["variables"])
    return " vs ".join(map(_group, summary["groups"]))
