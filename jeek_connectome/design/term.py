"""What a study asks about: a column, or the interaction of several."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..io.participants.visit_order import order_visits
from ..io.tables import as_cell, column_key, find_column, unify_spelling
from ..numerics.missing_codes import without_missing_codes
from ..utils.checks import Array, listing
from ..utils.names import group_index, name_key
from .confounds import as_floats_or_text, is_quantity
from .groups import has_too_many_levels, is_reference

# A contrast: for each variable, the two levels that it compares, or None for a score's slope.
Pairs = tuple[tuple[int, int] | None, ...]

_FORMULA_SIGN = re.compile(r"[*+~(^]")
_NUMBER = re.compile(r"(\d+(?:\.\d+)?)")


@dataclass(frozen=True, eq=False)
class Variable:
    """A score, or a factor with levels. `order` and `sequence` hold positions in `levels`."""

    name: str
    values: Array  # (n_scans,), the score, or the position in `levels`; NaN where blank
    levels: tuple[str, ...] = ()  # a factor's values by name; a score has none
    order: tuple[int, ...] = ()  # a contrast is a level minus one that stands later here
    sequence: tuple[int, ...] | None = None  # the levels in time, if their names or type give it

    @property
    def is_score(self) -> bool:
        return not self.levels

    @property
    def spread(self) -> float:
        """A score's standard deviation, which is its unit in the model; 1 if it has none."""
        deviation = float(np.nan_to_num(pd.Series(self.values).std()))
        return deviation if deviation > 0 else 1.0


def factor(
    name: str, levels: Array, codes: Array, first: int = 0, sequence: tuple[int, ...] | None = None
) -> Variable:
    """Make a factor from each scan's position in `levels`. Level `first` leads its contrasts."""
    others = [level for level in range(len(levels)) if level != first]
    return Variable(
        name=name,
        values=codes.astype(float),
        levels=tuple(map(str, levels)),
        order=(first, *others),
        sequence=sequence,
    )


@dataclass(frozen=True, eq=False)
class Term:
    """The variables whose product is tested. Their lower-order terms are in the model too.

    The model has a mean for each cell, which is a combination of the factors' levels, and in each
    cell a slope for every product of the scores. A contrast compares the highest of those.
    """

    variables: tuple[Variable, ...]

    def __getitem__(self, rows: Array) -> "Term":
        subsets = [replace(variable, values=variable.values[rows]) for variable in self.variables]
        return Term(tuple(subsets))

    @property
    def name(self) -> str:
        """The term as a user writes it, such as "arm:session"."""
        return ":".join(self.names)

    @property
    def names(self) -> list[str]:
        return [variable.name for variable in self.variables]

    def variable(self, name: str) -> Variable:
        return self.variables[self.names.index(name)]

    @property
    def factors(self) -> list[Variable]:
        return [variable for variable in self.variables if not variable.is_score]

    @property
    def scores(self) -> list[Variable]:
        return [variable for variable in self.variables if variable.is_score]

    @property
    def groups(self) -> tuple[str, ...]:
        """The levels, if the term is one factor. Any other term has no groups."""
        return self.variables[0].levels if len(self.variables) == 1 else ()

    @property
    def cells(self) -> list[str]:
        """Name each combination of the factors' levels. Without factors there is one, unnamed."""
        levels = [variable.levels for variable in self.factors]
        return [", ".join(cell) for cell in product(*levels)]

    @property
    def contrasts(self) -> list[Pairs]:
        """Every way to choose a pair of levels of each factor."""
        choices: list[Iterable[tuple[int, int] | None]] = []
        for variable in self.variables:
            choices.append([None] if variable.is_score else combinations(variable.order, 2))
        return list(product(*choices))

    def cell_codes(self) -> Array:
        """Each scan's position in `cells`, (n_scans,)."""
        codes = np.zeros(len(self.variables[0].values), dtype=int)
        for variable in self.factors:
            codes = codes * len(variable.levels) + variable.values.astype(int)
        return codes

    def value_codes(self) -> Array:
        """Number the scans so that two are equal if they are alike in every variable."""
        codes = self.cell_codes()
        n_scans = len(codes)
        for score in self.scores:
            _, ranks = np.unique(score.values, return_inverse=True)
            _, codes = np.unique(codes * n_scans + ranks, return_inverse=True)
        return codes

    def _score_subsets(self) -> list[tuple[Variable, ...]]:
        """Every subset of the scores, from the empty one to the full one."""
        scores = self.scores
        subsets: list[tuple[Variable, ...]] = []
        for size in range(len(scores) + 1):
            subsets.extend(combinations(scores, size))
        return subsets

    def columns(self) -> Array:
        """Make the term's design matrix, (n_scans, n_cells * 2**n_scores).

        For each subset of the scores, it has the cells' indicators times the product of those
        scores, standardized. So the cells' means come first, and the full product's slopes last.
        """
        indicators = (self.cell_codes()[:, None] == np.arange(len(self.cells))).astype(float)
        parts = []
        for scores in self._score_subsets():
            standardized = [(score.values - score.values.mean()) / score.spread for score in scores]
            multiplier = np.prod(standardized, axis=0)  # 1 for the empty subset
            parts.append(indicators * np.reshape(multiplier, (-1, 1)))
        return np.hstack(parts)

    def column_names(self) -> list[str]:
        """Name each of `columns`, as in "mean in arm a" or "slope of age in arm a"."""
        named_levels = []
        for variable in self.factors:
            named_levels.append([f"{variable.name} {level}" for level in variable.levels])
        cells = [", ".join(cell) for cell in product(*named_levels)]

        names = []
        for scores in self._score_subsets():
            multiplied = " x ".join(score.name for score in scores)
            coefficient = f"slope of {multiplied}" if scores else "mean"
            for cell in cells:
                names.append(f"{coefficient} in {cell}" if cell else coefficient)
        return names

    def cell_signs(self, pairs: Pairs) -> Array:
        """What a contrast multiplies each cell by, (n_cells,): 1, -1 or 0."""
        signs = np.ones(1)
        for variable, pair in zip(self.variables, pairs, strict=True):
            if pair is not None:
                identity = np.eye(len(variable.levels))
                difference = identity[pair[0]] - identity[pair[1]]
                signs = np.kron(signs, difference)
        return signs

    def contrast_vector(self, pairs: Pairs) -> Array:
        """The contrast as a weight on each of `columns`. The lower-order ones get zero."""
        signs = self.cell_signs(pairs)
        n_lower_order = (len(self._score_subsets()) - 1) * len(signs)
        return np.concatenate([np.zeros(n_lower_order), signs])

    def label(self, pairs: Pairs) -> str:
        """Name a contrast, as in "patient vs control", "age" or "arm a vs b by session 2 vs 1"."""
        parts = []
        for variable, pair in zip(self.variables, pairs, strict=True):
            sides = ""
            if pair is not None:
                sides = " vs ".join(variable.levels[level] for level in pair)
            parts.append(sides if self.groups else f"{variable.name} {sides}".rstrip())
        return " by ".join(parts)

    def between_levels(self, contrast: Sequence[object]) -> tuple[Array, "Term"]:
        """Narrow the term to two named levels of a factor, to test the first minus the second.

        Returns the positions of the scans that have either level, and the term on those scans.
        """
        if not self.factors:
            raise ValueError(f"{self.name} is a score, so it has no groups to contrast.")
        place, pair = self._find_pair(contrast)
        rows = np.flatnonzero(np.isin(self.variables[place].values, pair))
        variables = list(self[rows].variables)
        variables[place] = _with_two_levels(variables[place], pair)
        return rows, Term(tuple(variables))

    def _find_pair(self, contrast: Sequence[object]) -> tuple[int, list[int]]:
        """Find two named levels: their factor's position in the term, and theirs in the factor."""
        if isinstance(contrast, str) or len(contrast) != 2:
            raise ValueError(f"A contrast is a pair of different groups; got {contrast!r}.")
        errors = []
        # Where two factors have such levels, the one with more than two is meant.
        two_levels_last = sorted(self.factors, key=lambda variable: len(variable.levels) == 2)
        for variable in two_levels_last:
            try:
                pair = [group_index(variable.levels, level) for level in contrast]
            except ValueError as error:
                errors.append(error)
                continue
            if pair[0] == pair[1]:
                raise ValueError(f"A contrast is a pair of different groups; got {contrast!r}.")
            return self.variables.index(variable), pair
        raise errors[0]


def _with_two_levels(variable: Variable, pair: list[int]) -> Variable:
    """Renumber a factor whose scans all have one of two levels. It compares them as in `pair`."""
    kept = sorted(pair)
    sequence = None
    if variable.sequence is not None:
        sequence = tuple(kept.index(level) for level in variable.sequence if level in kept)
    return factor(
        variable.name,
        levels=np.array(variable.levels)[kept],
        codes=variable.values == kept[1],
        first=kept.index(pair[0]),
        sequence=sequence,
    )


def term_columns(columns: Iterable[Hashable], term: str) -> list[str]:
    """Find the columns that a term such as "arm:session" names, as the table spells them."""
    headings = [str(column) for column in columns]
    if not isinstance(term, str) or not term.strip():
        raise ValueError(f"A term is a column's name, or names joined by ':'; got {term!r}.")
    if term in headings:
        return [term]
    looks_like_a_formula = ":" not in term and _FORMULA_SIGN.search(term) is not None
    if looks_like_a_formula and column_key(term) not in map(column_key, headings):
        raise ValueError(
            f"The table has no column {term!r}. A study tests one term: write an interaction as "
            "'a:b', which adjusts for a and b, and give other columns as confounds. To test a "
            "function of a column, add it to the table."
        )
    names = [find_column(headings, part.strip()) for part in term.split(":")]
    if len(set(names)) < len(names):
        raise ValueError(f"The term {term!r} names a column twice. Add its square to the table.")
    return names


def read_variable(name: str, column: pd.Series) -> Variable:
    """Read a column as a score if it holds numbers, and as a factor if text or categories.

    A score of two values is a factor, the higher value minus the lower, which is the same test.
    """
    column = column.reset_index(drop=True)
    numbers = _as_numbers(name, column)
    if numbers is None:
        levels, codes = _encode_text(column)
        first = 0
    else:
        is_blank = np.isnan(numbers)
        distinct = np.unique(numbers[~is_blank])
        if len(distinct) > 2:
            return Variable(name, numbers)
        levels = np.array([f"{value:g}" for value in distinct])
        codes = np.where(is_blank, np.nan, np.searchsorted(distinct, numbers))
        first = 1
    _check_levels(name, levels, codes)
    return factor(name, levels, codes, first, _sequence_in_time(list(levels), column))


def _as_numbers(name: str, column: pd.Series) -> Array | None:
    """The column as floats, with NaN for missing codes. None if it holds categories."""
    if column.dtype == bool:
        return None
    values = as_floats_or_text(name, column, "Column")
    if not is_quantity(values):
        return None
    return without_missing_codes(values.to_numpy(), name)


def _encode_text(column: pd.Series) -> tuple[Array, Array]:
    """Return the sorted levels, and each scan's position among them, which is NaN if blank."""
    cells = unify_spelling(column.astype(object).map(as_cell))
    codes, levels = pd.factorize(cells.where(cells != ""), sort=True)
    return levels, np.where(codes < 0, np.nan, codes)


def _check_levels(name: str, levels: Array, codes: Array) -> None:
    if len(levels) < 2:
        state = "constant" if len(levels) else "blank"
        raise ValueError(
            f"Column {name!r} is {state} in these subjects, so nothing can be tested against it. "
            "Check the column, and any conditions on rows."
        )
    n_known = int(np.count_nonzero(~np.isnan(codes)))
    if has_too_many_levels(len(levels), n_known):
        raise ValueError(
            f"Column {name!r} has {len(levels)} levels ({listing(levels, 4)}) for {len(codes)} "
            "scans, too many to compare. If it is a quantity, give it as numbers."
        )


def _sequence_in_time(levels: list[str], column: pd.Series) -> tuple[int, ...] | None:
    """Order the levels' positions from first to last, if they are visits or ordered categories."""
    names: Sequence[str] | None
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        names = [as_cell(name) for name in column.cat.categories]
    else:
        names = order_visits(levels)
    if not names:
        return None
    places = {name_key(level): place for place, level in enumerate(levels)}
    distinct_keys = dict.fromkeys(name_key(name) for name in names)
    sequence = tuple(places[key] for key in distinct_keys if key in places)
    return sequence if sequence else None


def facing_reference(variable: Variable, units: Array) -> Variable:
    """Order a factor's levels so that its contrasts subtract the controls, or the earlier visit."""
    if variable.is_score:
        return variable
    order = list(variable.order)
    if varies_within(variable.values, units):
        if variable.sequence:
            return replace(variable, order=variable.sequence[::-1])
        order.sort(key=lambda level: _natural_key(variable.levels[level]), reverse=True)
    order.sort(key=lambda level: is_reference(variable.levels[level]))
    return replace(variable, order=tuple(order))


def _natural_key(text: str) -> list[str | float]:
    """A key that sorts the numbers in a text by value, so that visit 10 follows visit 2."""
    parts = _NUMBER.split(text.casefold())  # text and numbers in turn
    return [float(part) if place % 2 else part for place, part in enumerate(parts)]


def varies_within(values: ArrayLike, units: ArrayLike) -> bool:
    """Whether any unit has two different values. A blank is no value."""
    value_codes, _ = pd.factorize(np.asarray(values))
    unit_codes, _ = pd.factorize(np.asarray(units))
    is_known = (value_codes >= 0) & (unit_codes >= 0)
    unit_and_value = unit_codes * len(value_codes) + value_codes
    n_pairs = len(np.unique(unit_and_value[is_known]))
    n_units = len(np.unique(unit_codes[is_known]))
    return n_pairs > n_units
