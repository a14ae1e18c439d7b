"""Which group a published effect favours, from the words that papers use."""

import re

import numpy as np
import pandas as pd

from ...design.groups import is_reference
from ...utils.checks import Array, listing
from ...utils.names import name_key

# The first that splits a phrase in two is taken. A group's name may hold the later ones, as
# "age<18" and "non-smoker" do.
_SEPARATORS = (
    r"[\s_]+(?:vs?\.?|versus|minus|gt|relative to|compared (?:to|with))[\s_]+",
    r"\s+[<>]\s+",
    r"\s+[-\u2013\u2014\u2212]\s+",
    r"[\s_]*[<>][\s_]*",
    r"[\u2013\u2014\u2212]",
    r"-(?!tail|side|sample|value|test|stat)",
)
# What may follow "hyper" or "hypo": the rest of a word, or one more, as in "hyper-connected".
_REST = r"([^\W_]*|[\s_-](?!hyp)[^\W_]+)"
_SIGNS = {
    1: r"\+1?|1|pos(itive)?|increased?|higher|greater|stronger|up(-?regulated)?"
    rf"|hyper{_REST}|\u2191",
    -1: r"[-\u2212]1?|neg(ative)?|decreased?|reduced|lower|weaker|down(-?regulated)?"
    rf"|hypo{_REST}|\u2193",
}
# Between words, and so not "p < 0.05".
_INEQUALITY = re.compile(r".*[^\W\d]\w*\s*[<>]\s*[^\W\d].*")
_COMPARING_WORDS = re.compile(
    r"\w vs\.? \w|(?-i:[A-Z]vs[A-Z])|\b(versus|minus|relative to|compared (to|with)|than in)\b"
    r"|\b(high|low|great|strong|weak|increas|decreas|reduc)(er|ed?|es)\b.*\b(in|connect\w+)\b"
    r"|\bhyp(o|er)-?connect",
    re.I,
)
_AROUND_DASH = re.compile(r"(\w+) [-\u2013\u2014\u2212] (\w+)")
# As a study's own tables word a sign. An interaction's has its effect in brackets before it.
_OF_TWO_GROUPS = re.compile(r"higher in (.+) than in (.+)")
_OF_A_STUDY = re.compile(rf"(\(.+\) )?({_OF_TWO_GROUPS.pattern}|(rising|falling) with .+)")


def restates_signs(values: Array, cells: pd.Series) -> bool:
    """Whether a column has a study's own words for the signs of these values, one for each sign."""
    is_worded = (cells != "").to_numpy()
    pairs = set(zip(cells[is_worded], np.sign(values[is_worded]), strict=True))
    phrases = {phrase for phrase, _ in pairs}
    signs = {sign for _, sign in pairs}
    return all(map(_OF_A_STUDY.fullmatch, phrases)) and len(pairs) == len(phrases) == len(signs)


def groups_of_signs(values: Array, cells: pd.Series) -> list[str]:
    """The groups of a column that `restates_signs`, with the one that is positive first.

    A score or an interaction has none.
    """
    for value, cell in zip(values, cells, strict=True):
        worded = _OF_TWO_GROUPS.fullmatch(cell)
        if worded:
            higher, lower = _without_column(*worded.groups())
            return [higher, lower] if value > 0 else [lower, higher]
    return []


def _without_column(first: str, second: str) -> tuple[str, str]:
    """A study writes coded groups after their column, as in "session 2"."""
    coded = re.fullmatch(r"(.+) ([\d.]+)\n\1 ([\d.]+)", f"{first}\n{second}")
    return (coded[2], coded[3]) if coded else (first, second)


def compared_groups(phrase: str) -> list[str]:
    """Read the two groups of "a vs b", "a - b" or "b < a", the higher first.

    Any other phrase gives an empty list.
    """
    parts = _split(phrase)
    if not parts:
        return []
    first, separator, second = parts
    return [second, first] if "<" in separator else [first, second]


def _is_inequality(phrase: str) -> bool:
    """Whether "<" or ">" is what stands between a phrase's two groups."""
    parts = _split(phrase)
    return bool(parts) and re.search("[<>]", parts[1]) is not None


def _split(phrase: str) -> list[str]:
    """Cut a phrase into a group, a separator and a group. One that cannot be cut gives none."""
    if _sign_of_word(phrase) is not None:
        return []
    for separator in _SEPARATORS:
        parts = re.split(f"({separator})", phrase.strip(), flags=re.I)
        if len(parts) == 3 and all(parts):
            return parts
    return []


def _sign_of_word(cell: str) -> int | None:
    """Read a cell such as "increased" as +1, and one such as "lower" as -1."""
    for sign, words in _SIGNS.items():
        if re.fullmatch(words, name_key(cell)):
            return sign
    return None


def is_direction(cell: str) -> bool:
    """Whether a cell says a direction in words, as "increased" and "a > b" do."""
    is_word = _sign_of_word(cell) is not None and not re.search(r"\d", cell)
    return is_word or _INEQUALITY.fullmatch(cell) is not None


def may_state_direction(text: str) -> bool:
    """Whether a title or a footnote may say which group a positive value favours."""
    text = text.replace("_", " ")
    subtracts_controls = any(
        is_reference(word) for pair in _AROUND_DASH.findall(text) for word in pair if word.isalpha()
    )
    return subtracts_controls or bool(_INEQUALITY.fullmatch(text) or _COMPARING_WORDS.search(text))


def check_whose_words(heading: str, groups: list[str]) -> None:
    """Refuse words such as "increased" if their heading says that they are of the other group.

    They are read as being of the first of `groups`, or else of the patients.
    """
    _, _, whose = name_key(heading).rpartition(" in ")
    if whose == name_key(heading):
        return
    keys = _keys(groups)
    if keys and whose.startswith(keys[0]):
        return
    is_of_second = bool(keys) and whose.startswith(keys[1])
    first_is_reference = bool(groups) and is_reference(groups[0])
    if is_of_second or (is_reference(whose) and not first_is_reference):
        raise ValueError(
            f"says under {heading!r} what happens in {whose}. Name that group first in "
            "`load_earlier(contrast=...)`, so that a positive value is higher there."
        )


def check_unambiguous(values: Array, phrase: str) -> None:
    """Refuse an inequality over values of which none is positive, since it reads both ways."""
    if _is_inequality(phrase) and not (values > 0).any():
        raise ValueError(
            f"has only negative values under {phrase!r}, which may be the finding or the "
            "subtraction. Write the subtraction, as in 'patient vs control'."
        )


def _keys(groups: list[str]) -> list[str]:
    return list(map(name_key, groups))


def agreed(first: list[str], second: list[str]) -> list[str]:
    """Return the groups of two statements of direction, which must agree unless one is empty."""
    if first and second and _keys(first) != _keys(second):
        raise ValueError(
            f"is said to hold both {' minus '.join(first)} and {' minus '.join(second)}. Give its "
            "direction in one place."
        )
    return first or second


def directed(
    values: Array, groups: list[str], cells: pd.Series, states_findings: bool
) -> tuple[Array, list[str]]:
    """Combine the values with a column that holds each row's direction.

    A column of contrasts says what is subtracted from what. One that `states_findings` says which
    group came out higher, as "a > b" or "increased" does. `groups` are those known so far, if any.

    Returns the signed values, and the groups with the one that a positive value favours first.
    """
    signs, named = _signs(cells, groups, may_be_words=states_findings)
    has_effect = ~np.isnan(values) & (values != 0)
    effects = values[has_effect]
    if (effects > 0).all():  # they are only sizes, so the column gives the signs
        return values * signs, named

    is_one_comparison = len(set(signs)) == 1 and all(map(compared_groups, cells))
    if named and is_one_comparison:
        # Over negative values alone, "a < b" may be the finding and not the subtraction.
        may_be_finding = any(map(_is_inequality, cells)) and not (effects > 0).any()
        if not may_be_finding:
            subtraction = named if signs[0] > 0 else named[::-1]
            return values, agreed(groups, subtraction)
        if not states_findings:
            check_unambiguous(effects, cells.iloc[0])

    # The signs must say the same as the words, so the values stay and their groups follow.
    agreement = set(np.sign(effects) * signs[has_effect])
    if agreement == {1}:
        return values, named
    may_swap_groups = bool(named) and not groups
    if agreement == {-1} and may_swap_groups:
        return values, named[::-1]
    raise ValueError(
        f"has signs that contradict its column {cells.name!r}. Give the direction in one "
        "place, by the signs or by that column."
    )


def _signs(cells: pd.Series, groups: list[str], may_be_words: bool) -> tuple[Array, list[str]]:
    """Read each row as +1 if it favours the first of the groups, and as -1 if the second.

    Also returns those groups. If `groups` is empty, they are the first that a cell names.
    """
    signs = {}
    for cell in dict.fromkeys(cells):
        sign = _sign_of_word(cell)
        if sign is not None and may_be_words:
            signs[cell] = sign
            continue
        pair = compared_groups(cell) if sign is None else []
        if not pair and may_be_words:
            line = cells.index[cells == cell][0]
            raise ValueError(
                f"line {line} has {cell!r} in column {cells.name!r}. "
                "Write a direction as 'patient > control', or as 'increase' or 'decrease'."
            )
        groups = groups or pair
        if not pair or sorted(_keys(pair)) != sorted(_keys(groups)):
            contrasts = dict.fromkeys([" vs ".join(groups), *cells])
            raise ValueError(
                f"has several contrasts in column {cells.name!r} ({listing(contrasts)}). Keep one."
            )
        signs[cell] = 1 if _keys(pair) == _keys(groups) else -1
    return cells.map(signs).to_numpy(dtype=float), groups
