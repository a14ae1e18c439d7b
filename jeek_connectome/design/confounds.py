"""Turn subject-level confounds and sites into a centred design matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..utils.checks import Array, listing
from ..utils.names import region_key
from .groups import check_column

SITE = "(site)"


def confound_table(confounds: Any, sites: ArrayLike | None, n_subjects: int) -> pd.DataFrame:
    """One row per subject: numeric columns as floats, the others and the site as text."""
    table = pd.DataFrame(index=range(n_subjects))
    if confounds is not None:
        given = pd.DataFrame(confounds).reset_index(drop=True).rename(columns=str)
        if len(given) != n_subjects:
            raise ValueError(
                f"confounds has {len(given)} rows but X holds {n_subjects} subjects. Give one row "
                "per subject; clean time-varying confounds from the series beforehand."
            )
        for name, column in given.items():
            table[name] = _typed(str(name), column)
    if sites is not None:
        column = check_column("sites", np.asarray(sites, dtype=object), n_subjects)
        table[SITE] = _as_text(pd.Series(column))
    return table


def as_arguments(table: pd.DataFrame) -> dict[str, Any]:
    """The `confounds` and `sites` from which `confound_table` makes this table again."""
    others = table.drop(columns=SITE, errors="ignore")
    categories = {name: "category" for name, kind in others.dtypes.items() if kind.kind != "f"}
    return {"confounds": others.astype(categories), "sites": table.get(SITE)}


def _as_text(column: pd.Series) -> pd.Series:
    return pd.Series([None if pd.isna(v) else region_key(v) for v in column], dtype=object)


def _typed(name: str, column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _as_text(column)
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    words = column[numbers.isna() & column.notna()]
    if len(words) > numbers.notna().sum():
        return _as_text(column)
    if wrong := [*words, *numbers[np.isinf(numbers)]]:
        raise ValueError(
            f"Confound {name!r} is numeric except for {listing(map(repr, wrong), 4)}. "
            "Correct these values, or leave them empty."
        )
    return numbers


@dataclass(frozen=True)
class ConfoundCoding:
    """How confounds are coded, as learned from training subjects.

    A missing value, or a site or category that training did not see, is coded as the
    training average, so that nothing is subtracted for it.
    """

    numeric: dict[str, list[float]]  # mean and standard deviation
    categorical: dict[str, dict[str, float]]  # each level's share

    @classmethod
    def learn(cls, table: pd.DataFrame) -> "ConfoundCoding":
        numeric, categorical = {}, {}
        for name, column in table.items():
            known = column.dropna()
            if column.dtype.kind != "f":
                categorical[name] = known.value_counts(normalize=True).sort_index().to_dict()
            elif known.nunique() > 1:
                numeric[name] = [float(known.mean()), float(known.std())]
            else:
                numeric[name] = [0.0, 0.0]
        return cls(numeric, categorical)

    @property
    def columns(self) -> list[str]:
        return [*self.numeric, *self.categorical]

    def matrix(self, table: pd.DataFrame) -> Array:
        """The design, of shape (n_subjects, n_terms)."""
        if set(table.columns) != set(self.columns):
            raise ValueError(
                f"The model was fitted with the confounds [{listing(self.columns)}] but got "
                f"[{listing(table.columns)}]. Pass the same confounds and sites as in fit."
            )
        terms = [np.empty((len(table), 0))]
        for name, (mean, spread) in self.numeric.items():
            if table[name].dtype.kind != "f":
                raise ValueError(f"Confound {name!r} was numeric in fit but is text now.")
            values = table[name].to_numpy()[:, None]
            terms.append(np.nan_to_num((values - mean) / (spread or np.inf)))
        for name, shares in self.categorical.items():
            levels = _as_text(table[name]).to_numpy()[:, None] == np.array(
                list(shares), dtype=object
            )
            terms.append((levels - np.array(list(shares.values()))) * levels.any(axis=1)[:, None])
        return np.hstack(terms)


def design_matrix(table: pd.DataFrame) -> Array:
    """The design of subjects who are all training subjects."""
    return ConfoundCoding.learn(table).matrix(table)
