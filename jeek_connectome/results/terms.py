"""A term in plain words, from the `variables` of a summary."""

import numpy as np
from numpy.typing import ArrayLike

from ..inference.comparison import ComparisonSummary
from ..inference.signs import Variables as Variables
from ..inference.signs import has_sign as has_sign
from ..inference.signs import is_score as is_score
from ..inference.signs import level_name as level_name
from ..inference.signs import sign_words as sign_words
from ..inference.signs import split_moderator
from ..io.conditions.column import CONDITION
from ..settings import VALUES
from ..utils.checks import Array
from .summary import CohortSummary


def is_about_groups(summary: CohortSummary) -> bool:
    """Whether the term is just the cohort's groups."""
    first, *others = summary["variables"]
    if others or is_score(first):
        return False
    return set(first["levels"]) == set(summary["groups"])


def group_name(group: str) -> str:
    return level_name("group", group)


def question(summary: CohortSummary) -> str:
    """Word what the study asks, as in "Does connectivity follow age?"."""
    if is_about_groups(summary):
        what = "conditions" if _are_groups_conditions(summary) else "groups"
        return f"Do the {what} differ?"
    moderator, others = split_moderator(summary["variables"])
    verb = "follow" if is_score(moderator) else "differ by"
    return f"Does {_subject_of_question(others)} {verb} {moderator['name']}?"


def _are_groups_conditions(summary: CohortSummary) -> bool:
    """Whether the groups are the conditions into which a task was split."""
    was_split = bool(summary.get("reading", {}).get("conditions"))
    return was_split and summary["variables"][0]["name"] == CONDITION


def _subject_of_question(variables: Variables) -> str:
    """Name what is asked to depend on the moderator, given the term's other variables."""
    if not variables:
        return "connectivity"
    if len(variables) > 1:
        names = " and ".join(variable["name"] for variable in variables)
        return f"the interaction of {names}"
    variable = variables[0]
    if is_score(variable):
        return f"the slope of {variable['name']}"
    if variable["is_within"]:
        return f"the change over {variable['name']}"
    return f"the effect of {variable['name']}"


def title(summary: CohortSummary) -> str:
    """Name a study by its term: "control vs patient", or "group by session"."""
    if is_about_groups(summary):
        return " vs ".join(group_name(group) for group in summary["groups"])
    return " by ".join(variable["name"] for variable in summary["variables"])


def direction_words(variables: Variables) -> tuple[str, str]:
    """Word a positive t and a negative one, so that each can stand alone in a table's row.

    For example "higher in a than in b", or "(after minus before) falling with age".
    """
    moderator, _ = split_moderator(variables)
    of_term, _ = sign_words(variables)
    positive, negative = sign_words([moderator])
    what = of_term.removesuffix(positive)  # the effect that an interaction is about
    if not is_score(moderator):
        first, second = (level_name(moderator["name"], level) for level in moderator["levels"])
        positive += f" than in {second}"
        negative += f" than in {first}"
    return what + positive, what + negative


def directions(signed: ArrayLike, variables: Variables) -> Array:
    """Word the sign of each value, such as a t. One that is zero or missing gets ""."""
    values = np.asarray(signed, dtype=float)
    words = np.array(["", *direction_words(variables)], dtype=object)
    return words[np.select([values > 0, values < 0], [1, 2], default=0)]


def connection_name(connection: str, summary: ComparisonSummary) -> str:
    """Name a kind of connection. Plain values have only one kind, which is just "connections"."""
    return "connections" if summary["kind"] == VALUES else f"{connection} connections"
