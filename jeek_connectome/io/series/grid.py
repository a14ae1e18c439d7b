"""What every reader of series and matrices returns."""

from typing import NamedTuple, Self

from ...utils.checks import Array
from ..table_finding import as_spelled_in


class Grid(NamedTuple):
    """A file's numbers as they are stored, with the names along either axis."""

    values: Array  # (n_rows, n_columns); of matrices, also a vector or a stack
    columns: list[str] | None = None  # their names, if the file has any
    rows: list[str] | None = None  # likewise; of a stack, its subjects
    corner: str = ""  # the heading over the rows' names
    is_indented: bool = False  # a separator starts the rows, so the first column may be none
    notes: tuple[str, ...] = ()  # what was assumed, each to follow the file's name
    sessions: list[str] | None = None  # of a stack

    def spelled_as_rows(self) -> Self:
        """Undo what R or MATLAB did to a matrix's headings, if that gives the names of its rows."""
        if not self.rows or not self.columns:
            return self
        columns = as_spelled_in(self.columns, self.rows)
        # A triangle without its empty row has one column that no row names.
        n_may_differ = 0 if all(map(str.isdecimal, self.rows)) else 1
        fits = len(set(columns) - set(self.rows)) <= n_may_differ
        return self._replace(columns=columns) if fits else self
