"""Read numbers as people write them: with either decimal mark, thousands marks and units."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

MISSING = {"", "n/a", "na", "nan", "-nan", "#n/a", "<na>", "null", ".", "-", "--", "\u2014"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.I)
# These mean "missing" among numbers, but could be a level among words.
MISSING_WORDS = re.compile(
    r"\?+|\*+|x+|none|nil|nat|n[./]?[adkr]\.?|miss(ing)?|unk(nown)?|refused|tbd|#null!|_+|\u2013"
    r"|not? (available|applicable|known|done|recorded|reported|data)",
    re.I,
)
WITH_UNIT = re.compile(
    r"([-+]?[\d.,' ]*\d) ?(%|y|yrs?|years?|y\.?o\.?|mo|mos|months?|wks?|weeks?|days?|h|hrs?|hours?"
    r"|min|ms|s|sec|mm|cm|kg|lbs?|mg|mg/day|ml|cc|[mc]m[3\u00b3]|deg|points?|pts)\.?",
    re.I,
)
_PLAIN_MARKS = str.maketrans("\u202f\u2009\u2019", "  '")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+({decimal}\d+)?")
    for mark, decimal in ((",", r"\."), (".", ","), ("'", "[.,]"), (" ", "[.,]"))
}


def to_number(cell: str) -> float | None:
    """The number in a cell, with a decimal point or comma, or None."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING or (cell.startswith("-9999") and to_number(cell) == -9999)


def read_numbers(cells: Sequence[str]) -> list[float | None]:
    """A column's numbers, NaN where missing and None for text. Its cells explain each other."""
    plain = {cell: cell if cell.isascii() else cell.translate(_PLAIN_MARKS) for cell in set(cells)}
    with_unit = {cell: match for cell in plain if (match := WITH_UNIT.fullmatch(plain[cell]))}
    if len({re.sub(r"^y.*|(?<=..)s$", "", match[2].lower()) for match in with_unit.values()}) == 1:
        plain |= {cell: match[1] for cell, match in with_unit.items()}
    cells = [plain[cell] for cell in cells]
    if mark := thousands_mark(cells):
        cells = [
            cell.replace(mark, "") if _GROUPED[mark].fullmatch(cell) else cell for cell in cells
        ]
    known = {cell: to_number(cell) if cell else np.nan for cell in set(cells)}
    numbers = [known[cell] for cell in cells]
    words = {cell for cell, number in zip(cells, numbers, strict=True) if number is None}
    n_distinct = len({cell for cell in cells if cell} - words)
    if n_distinct > 2 and all(map(MISSING_WORDS.fullmatch, words)):
        return [np.nan if number is None else number for number in numbers]
    return numbers


def thousands_mark(cells: Sequence[str]) -> str | None:
    """The mark that groups digits in these cells, if any does."""
    for mark, pattern in _GROUPED.items():
        marked = [cell for cell in cells if mark in cell and cell.lstrip("+-")[:1].isdigit()]
        if not marked or not all(map(pattern.fullmatch, marked)):
            continue
        others = [cell for cell in cells if mark not in cell and to_number(cell) is not None]
        if any(to_number(cell) is None for cell in marked) or not all(
            c.lstrip("+-").isdigit() for c in others
        ):
            return mark
        # 1,450 beside 988 is over a thousand; beside 2, it is not.
        plain = np.median([abs(float(cell)) for cell in others]) if others else 0
        grouped = np.median([abs(float(cell.replace(mark, ""))) for cell in marked])
        if plain >= 100 and grouped < 30 * plain:
            return mark
    return None


def check_no_grouping_points(cells: Iterable[str]) -> None:
    """Refuse counts such as 3.493 beside 988. A writer of three decimals would give 988.000."""
    pointed, has_whole = "", False
    for cell in cells:
        if "." in cell and cell != "." and not _GROUPED["."].fullmatch(pointed := cell):
            return
        has_whole = has_whole or (cell.isdecimal() and len(cell) > 1)
    if pointed and has_whole:
        raise ValueError(
            f"has whole numbers beside ones like {pointed}, whose point seems to mark thousands. "
            "Write numbers without that mark, or all with the same decimals."
        )
