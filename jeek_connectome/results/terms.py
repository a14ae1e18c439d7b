"""A term in plain words, from the `variables` of a summary."""

from collections.abc import Callable

from ..inference.comparison import ComparisonSummary
from ..knowledge import TermVariable
from ..settings import VALUES
from .summary import CohortSummary

Variables = list[TermVariable]


def is_about_groups(summary: CohortSummary) -> bool:
    first, *others = summary["variables"]
    return not others and bool(first["levels"]) and set(first["levels"]) == set(summary["groups"])


def has_sign(variables: Variables) -> bool:
    """Whether the term is one contrast, with a t."""
    return all(len(variable["levels"]) <= 2 for variable in variables)


def level_name(column: str, level: str) -> str:
    """A code alone says nothing, so it follows its column's name."""
    return f"{column} {level}" if level.replace(".", "").isdigit() else level


def group_name(group: str) -> str:
    return level_name("group", group)


def _split(variables: Variables) -> tuple[TermVariable, Variables]:
    """The variable that the others' effect is asked to depend on, and those others."""
    outer = min(variables, key=lambda v: (bool(v["is_within"]), not v["levels"]))
    return outer, [variable for variable in variables if variable is not outer]


def question(summary: CohortSummary) -> str:
    if is_about_groups(summary):
        return "Do the groups differ?"
    outer, inner = _split(summary["variables"])
    link = f"{'differ by' if outer['levels'] else 'follow'} {outer['name']}"
    if not inner:
        return f"Does connectivity {link}?"
    if len(inner) > 1:
        return f"Does the interaction of {' and '.join(v['name'] for v in inner)} {link}?"
    what = "change over" if inner[0]["is_within"] else "effect of"
    return f"Does the {what if inner[0]['levels'] else 'slope of'} {inner[0]['name']} {link}?"


def sign_words(variables: Variables, shorten: Callable[[str], str] = str) -> tuple[str, str]:
    """What a positive t means, and a negative one: "higher in patient", "rising with age"."""
    outer, inner = _split(variables)
    if outer["levels"]:
        up, down = (f"higher in {shorten(level_name(outer['name'], x))}" for x in outer["levels"])
    else:
        up, down = (f"{verb} with {shorten(outer['name'])}" for verb in ("rising", "falling"))
    effects = " by ".join(
        " minus ".join(shorten(level_name(v["name"], level)) for level in v["levels"])
        or f"slope of {shorten(v['name'])}"
        for v in inner
    )
    return (f"({effects}) {up}", down) if inner else (up, down)


def title(summary: CohortSummary) -> str:
    if not is_about_groups(summary):
        return " by ".join(variable["name"] for variable in summary["variables"])
    return " vs ".join(map(group_name, summary["groups"]))


def connection_name(connection: str, tests: ComparisonSummary) -> str:
    """Plain values have one kind of connection, which so needs no name."""
    return "connections" if tests["kind"] == VALUES else f"{connection} connections"
