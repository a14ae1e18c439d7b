"""Turn subject-level confounds and sites into a centred design matrix."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..io.numbers import WITH_UNIT, grouping_doubt
from ..numerics.missing_codes import without_missing_codes
from ..utils.checks import Array, listing
from ..utils.names import name_key
from ..utils.notices import notify
from .groups import MOST_CODES, are_whole, check_column, has_too_many_levels

SITE = "(site)"  # the sites' column among the confounds, where a user's own may be named "site"
_CHECKED = "jeek_connectome: checked"  # marks a table whose warnings have been given
_MOST_SCANNERS = 30  # a longer count from 0 or 1 is taken for a quantity
_MOST_DIGITS = 6  # of a code that is padded with zeros


def column_name(name: Hashable) -> str:
    """A confound's name as the user sees it."""
    return "site" if name == SITE else str(name)


def is_quantity(column: pd.Series) -> bool:
    """Whether a column that `as_floats_or_text` gave holds numbers, and not categories."""
    return column.dtype.kind == "f"


def confound_table(
    confounds: pd.DataFrame | ArrayLike | None,
    sites: ArrayLike | None,
    n_subjects: int,
    warn: bool = True,
) -> pd.DataFrame:
    """Check confounds and sites, and join them in a table with one row per subject.

    Numeric columns become floats. The others, and the sites in column `SITE`, become text.
    `warn` asks for a notice about each column that may be coded wrongly.
    """
    table = pd.DataFrame(index=range(n_subjects))
    if confounds is not None:
        given = pd.DataFrame(confounds).reset_index(drop=True).rename(columns=str)
        if len(given) != n_subjects:
            raise ValueError(
                f"confounds has {len(given)} rows but X holds {n_subjects} subjects. Give one row "
                "per subject; clean time-varying confounds from the series beforehand."
            )
        is_checked = getattr(confounds, "attrs", {}).get(_CHECKED)
        for name, column in given.items():
            table[name] = as_floats_or_text(str(name), column, "Confound")
            if is_checked:
                continue
            if is_quantity(table[name]):
                table[name] = without_missing_codes(table[name].to_numpy(), str(name))
            if warn:
                _warn_about_levels(str(name), table[name].dropna())
    if sites is not None:
        column = check_column("sites", np.asarray(sites, dtype=object), n_subjects)
        table[SITE] = _as_text(pd.Series(column))
    return table


def _warn_about_levels(name: str, values: pd.Series) -> None:
    """Warn of numbers that may be categories, and of categories that may be numbers or typos."""
    levels = np.unique(values)
    if is_quantity(values):
        if _may_be_scanner_codes(levels, len(values)):
            notify(
                f"Confound {name!r} holds only the whole numbers {listing(levels.astype(int))}, "
                "and enters as a straight line. If they are codes, as of scanners, that leaves "
                "their effects in: use `categorical`, or give them as text."
            )
        return
    if has_too_many_levels(len(levels), len(values)):
        notify(
            f"Confound {name!r} has {len(levels)} categories for {len(values)} subjects, so "
            "adjusting for it leaves little to compare. If it is a quantity, give it as "
            "numbers; if it names families, give it as such."
        )
        return
    abbreviated = _abbreviated(levels.tolist())
    if abbreviated:
        notify(
            f"Confound {name!r} has {listing(abbreviated, 3)}, each as a category of its own. "
            "If they mean the same, write them alike."
        )


def _may_be_scanner_codes(levels: Array, n_subjects: int) -> bool:
    """Whether these distinct numbers are few and whole, or count from 0 or 1 without gaps."""
    n_levels = len(levels)
    if n_levels <= 2:  # a straight line fits two codes exactly
        return False
    if n_levels > n_subjects / 2 or not are_whole(levels):
        return False
    counts_up = levels[0] in (0, 1) and levels[-1] <= n_levels
    return n_levels <= MOST_CODES or (counts_up and n_levels <= _MOST_SCANNERS)


def _abbreviated(levels: list[str]) -> list[str]:
    """Name each word that stands beside its own first letter, as "female" does beside "F"."""
    words = [level for level in levels if len(level) > 2 and level.isalpha()]
    return [f"both {word[0]!r} and {word!r}" for word in words if word[0] in levels]


class Adjustment(TypedDict):
    """The keyword arguments by which an estimator is given what to adjust for."""

    confounds: pd.DataFrame | None
    sites: pd.Series | None


def as_arguments(table: pd.DataFrame) -> Adjustment:
    """Split a table into the `confounds` and `sites` from which `confound_table` makes it again."""
    confounds = table.drop(columns=SITE, errors="ignore")
    categories = [name for name, dtype in confounds.dtypes.items() if dtype.kind != "f"]
    confounds = confounds.astype(dict.fromkeys(categories, "category"))
    confounds.attrs[_CHECKED] = True  # so that each fold does not repeat the cohort's warnings
    return {"confounds": confounds, "sites": table.get(SITE)}


def _as_text(column: pd.Series) -> pd.Series:
    """Spell each value in the one way by which categories are compared. A blank becomes None."""
    values = column.to_numpy(dtype=object)
    is_known = ~pd.isna(values)
    keys = np.full(len(column), None)
    keys[is_known] = [name_key(value) for value in values[is_known]]
    return pd.Series(keys, dtype=object)


def as_floats_or_text(name: str, column: pd.Series, role: str) -> pd.Series:
    """Convert a column to floats if it is a quantity, and to text if it holds categories.

    `role` is what errors call the column, such as "Confound".
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _as_text(column)
    known = column.dropna()
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    words = column[numbers.isna() & column.notna()]

    n_with_unit = sum(1 for word in words if WITH_UNIT.fullmatch(str(word)))
    if n_with_unit > len(known) / 2:
        raise ValueError(
            f"{role} {name!r} holds numbers with units, such as "
            f"{listing(map(repr, words.unique()), 3)}. Give plain numbers in one unit, or declare "
            "it categorical."
        )

    doubt = grouping_doubt(",", map(str, known))
    if doubt is not None:
        raise ValueError(
            f"{role} {name!r} has {doubt!r}, whose comma may mark thousands or decimals. Write its "
            "numbers with a decimal point, and with no other mark."
        )

    # Digits in text are codes. With decimals they are measurements, whatever their type.
    is_text = len(known) > 0 and all(isinstance(value, str) for value in known)
    is_coded = is_text and words.empty and (numbers.dropna() % 1 == 0).all()
    is_mostly_words = len(words) > numbers.notna().sum()
    if is_coded or is_mostly_words:
        return _as_text(column)

    wrong = [*words, *numbers[np.isinf(numbers)]]
    if wrong:
        raise ValueError(
            f"{role} {name!r} is numeric except for {listing(map(repr, wrong), 4)}. "
            "Correct these values, or leave them empty."
        )
    return numbers


@dataclass(frozen=True)
class ConfoundCoding:
    """How confounds are coded, as learned from training subjects.

    A missing value, or a site or category that training did not see, is coded as the
    training average, so that nothing is subtracted for it.
    """

    numeric: dict[str, list[float]]  # each quantity's mean and standard deviation; 0 if constant
    categorical: dict[str, dict[str, float]]  # for each other confound, each level's share

    @classmethod
    def learn(cls, table: pd.DataFrame) -> "ConfoundCoding":
        """Learn the coding from the training subjects' `confound_table`."""
        numeric = {}
        categorical = {}
        for name, column in table.items():
            known = column.dropna()
            if not is_quantity(column):
                categorical[name] = known.value_counts(normalize=True).sort_index().to_dict()
            elif known.nunique() > 1:
                numeric[name] = [float(known.mean()), float(known.std())]
            else:
                numeric[name] = [0.0, 0.0]
        return cls(numeric, categorical)

    @property
    def columns(self) -> list[str]:
        """The confounds' names, in the order in which `matrix` codes them."""
        return [*self.numeric, *self.categorical]

    def matrix(self, table: pd.DataFrame) -> Array:
        """Code a `confound_table` as a design matrix, (n_subjects, n_terms).

        A quantity gives one column, (value - mean) / standard deviation. A categorical confound
        gives one for each level: its indicator, minus its share.
        """
        if set(table.columns) != set(self.columns):
            raise ValueError(
                f"The model was fitted with the confounds [{listing(self.columns)}] but got "
                f"[{listing(table.columns)}]. Pass the same confounds and sites as in fit."
            )
        terms = [np.empty((len(table), 0))]
        for name, (mean, deviation) in self.numeric.items():
            terms.append(_standardized(table[name], mean, deviation))
        for name, shares in self.categorical.items():
            terms.append(_centred_indicators(table[name], shares))
        return np.hstack(terms)


def _standardized(column: pd.Series, mean: float, deviation: float) -> Array:
    """Standardize a quantity, (n_subjects, 1). It is zero if missing, or constant in training."""
    try:
        values = column.to_numpy(dtype=float)[:, None]
    except ValueError as error:
        raise ValueError(f"Confound {column.name!r} was numeric in fit but is text now.") from error
    divisor = deviation if deviation else np.inf
    return np.nan_to_num((values - mean) / divisor)


def _centred_indicators(column: pd.Series, shares: dict[str, float]) -> Array:
    """Each level's indicator minus its share, (n_subjects, n_levels). Zero for another level."""
    places = _level_places(list(shares))
    codes = np.array([places.get(key, -1) for key in _as_text(column).to_numpy()])
    indicators = codes[:, None] == np.arange(len(shares))
    centred = indicators - np.array(list(shares.values()))
    was_seen = indicators.any(axis=1)
    return centred * was_seen[:, None]


def _level_places(levels: list[str]) -> dict[str, int]:
    """Map each spelling of a level to its position."""
    exact = {level: place for place, level in enumerate(levels)}
    # Earlier releases read site 01 as the number 1, so their level 1 must match 01 too.
    padded = {}
    for level, place in exact.items():
        for n_digits in range(2, _MOST_DIGITS + 1):
            padded[str(level).zfill(n_digits)] = place
    return padded | exact


def design_matrix(table: pd.DataFrame) -> Array:
    """Code a `confound_table` by its own means and shares, (n_subjects, n_terms)."""
    return ConfoundCoding.learn(table).matrix(table)
