"""Which column of a published table of edges holds what."""

import re
from collections.abc import Sequence

from ...utils.checks import listing
from ...utils.names import name_key
from .directions import compared_groups

FOOTNOTE_MARKS = "*\u2020\u2021\u00a7\u00b6 "  # which papers print after a number or a heading

# The heading of one end of an edge. It takes that end's number or letter, and its own words.
_END = (
    r"((brain)?(region|roi|node|parcel|area|label|name)(name)?{mark}|{words})"
    r"(name|label|region|roi|node)?"
)
_VALUE = "(value|val|stat|statistic|score|test)?s?"
_CORRECTION = "(fdr|fwer?|adj(usted)?|corr?(ected)?|bonf(erroni)?|holm|bh|tfce|nbs)"
# A heading is compared by its letters and digits alone, without a remark in brackets.
_ROLES = {
    "first": _END.format(mark="(1|a|i)", words="source|from|seed|i"),
    "second": _END.format(mark="(2|b|j)", words="target|to|j"),
    "third": _END.format(mark="(3|c|k)", words="k"),
    "connection": "connection|kind|measure",
    "contrast": "contrast|comparison",
    "direction": "direction(ofeffect|ofchange)?|effectdirection|sign|change",
}
_STATISTICS = {
    "t": f"(peak|max|welchs?|students?)?t{_VALUE}",
    "z": f"(peak|max)?z{_VALUE}",
    "d": f"(effectsize)?((cohens?)?d|(hedgess?)?g){_VALUE}|smd",
    "r": f"(pearsons?|spearmans?|partial)?(r|rho){_VALUE}",
    "beta": f"(std|standardi[sz]ed)?(beta|\u03b2|b){_VALUE}|coef(ficient)?|estimate|slope",
    "mask": "mask",
}
_ANY_EFFECT = "value|weight|effect(size)?|(test)?stat(istic)?|fishers?z|(mean)?diff(erence)?"
# The headings of p-values are compared with their remark.
_CORRECTED = (
    # As in "q", "FDR q" and "p (FDR)".
    rf"{_CORRECTION}*(q{_VALUE}|p{_VALUE}(?={_CORRECTION})){_CORRECTION}*{_VALUE}"
    # As in "adjusted p".
    rf"|{_CORRECTION}+p{_VALUE}"
    # As in "FDR" and "FWE corrected".
    rf"|(fdr|fwer?){_CORRECTION}*"
)
_UNCORRECTED = rf"(unc(orr(ected)?)?|raw)?p{_VALUE}(unc(orr(ected)?)?|raw)?"
# What follows a bracket, or a contrast without one, as in "t patient > control".
_REMARK = r"[(\[].*|\s+\S+\s*([<>]|\s(vs\.?|versus|minus)\s).*"
_THRESHOLD = re.compile(r"[,;]? ?\b[pq][\w-]* ?[<=\u2264]+ ?0?[.,]\d+[,;]?", re.I)  # "p < 0.05"


def _letters(heading: str) -> str:
    return re.sub(r"[\W_]", "", name_key(heading))


def split_remark(heading: str) -> tuple[str, str]:
    """Split a heading into its name and its remark: "t (a vs b)" into "t" and "a vs b".

    So is "a vs b (t)". A threshold, as in "t (p < 0.05)", is no remark.
    """
    heading = heading.rstrip(FOOTNOTE_MARKS)
    bracketed = re.fullmatch(r"(.+)[(\[](.+)[)\]]", heading)
    if bracketed and compared_groups(bracketed[1]) and _named_statistic(_letters(bracketed[2])):
        return bracketed[2], bracketed[1].strip()
    match = re.search(_REMARK, heading, re.I)
    if match is None:
        return heading, ""
    return heading[: match.start()], _THRESHOLD.sub("", match[0]).strip("()[] ")


def _bare(headings: Sequence[str]) -> list[str]:
    """The letters and digits of each heading, without its remark."""
    return [_letters(split_remark(heading)[0]) for heading in headings]


def _matching(words: Sequence[str], pattern: str) -> list[int]:
    return [i for i, word in enumerate(words) if re.fullmatch(pattern, word)]


def columns_of_role(headings: Sequence[str], role: str) -> list[int]:
    """Find the positions of the headings that fit one of the `_ROLES`."""
    return _matching(_bare(headings), _ROLES[role])


def is_header(headings: Sequence[str]) -> bool:
    """Whether these cells head a table of edges, by naming the two ends of an edge.

    A matrix, too, may be headed "ROI 1" and "ROI 2", but goes on to "ROI 3".
    """
    words = _bare(headings)
    first = _matching(words, _ROLES["first"])
    second = _matching(words, _ROLES["second"])
    third = _matching(words, _ROLES["third"])
    return bool(first and second and not third)


def _is_coordinate(headings: Sequence[str], place: int) -> bool:
    """Whether a column that looks like a statistic is the z of x, y, z, or the r of r, a, s."""
    axes = [re.sub(r"mni|mm|coord\w*|\d", "", word) for word in _bare(headings)]
    padded = ["", *axes, ""]
    before, axis, after = padded[place : place + 3]
    follows_y = before == "y" and axis == "z"
    precedes_a = axis == "r" and after == "a"
    names_a_space = re.search(r"\b(mni|mm|tal\w*)\b", headings[place], re.I) is not None
    return follows_y or precedes_a or names_a_space


def _named_statistic(word: str) -> str | None:
    for statistic, pattern in _STATISTICS.items():
        if re.fullmatch(pattern, word):
            return statistic
    return None


def _effect_columns(headings: Sequence[str]) -> dict[int, str | None]:
    """Find the columns that may hold the effect, each with the statistic that it names, if any."""
    found: dict[int, str | None] = {}
    for place, heading in enumerate(headings):
        word, remark = map(_letters, split_remark(heading))
        statistic = _named_statistic(word)
        is_effect = statistic is not None or re.fullmatch(_ANY_EFFECT, word)
        if not is_effect or _is_coordinate(headings, place):
            continue
        if "fisher" in remark:  # "z (Fisher)" is no z statistic
            found[place] = None
        else:
            found[place] = statistic or _named_statistic(remark)  # as in "Effect size (d)"
    return found


def value_column(headings: Sequence[str], statistic: str | None) -> tuple[int | None, str | None]:
    """Find the column of effects. Return its position, or None, and which statistic it holds.

    The column that names the declared `statistic` goes first. If none was declared, t goes first,
    and then a column that names any statistic. Failing those, it is the only column of effects.
    """
    effects = _effect_columns(headings)
    preferred = [place for place, named in effects.items() if named == (statistic or "t")]
    fitting = preferred
    if not fitting and statistic is None:
        fitting = [place for place, named in effects.items() if named is not None]
    if not fitting:
        fitting = list(effects)
    if not fitting:
        return None, statistic
    if len(fitting) > 1:
        rivals = listing(repr(headings[place]) for place in fitting)
        remedy = "Keep one, or choose by `load_earlier(statistic=...)`."
        if preferred:
            remedy = "Keep one."
        raise ValueError(f"has several columns that may hold the effect: {rivals}. {remedy}")
    return fitting[0], statistic or effects[fitting[0]]


def p_column(headings: Sequence[str]) -> tuple[int | None, bool]:
    """Find the column of p-values. Return its position, or None, and whether they are corrected.

    A false discovery rate goes first, then any other correction, then uncorrected p-values.
    """
    words = [_letters(heading) for heading in headings]
    corrected = _matching(words, _CORRECTED)
    discovery_rates = [place for place in corrected if re.search("q|fdr|bh", words[place])]
    fitting = discovery_rates or corrected or _matching(words, _UNCORRECTED)
    if not fitting:
        return None, False
    if len(fitting) > 1:
        rivals = listing(repr(headings[place]) for place in fitting)
        raise ValueError(
            f"has several columns of p-values: {rivals}. Keep the one that decided the findings."
        )
    return fitting[0], bool(corrected)
