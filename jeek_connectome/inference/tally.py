"""Count how many null values reach each edge's statistic, without sorting the null values.

A fine grid is laid over the scale of t, and a table says how many thresholds lie below each of its
cells (a guide table; Chen and Asau 1974). Few values share a cell with a threshold, and only those
are searched for. NumPy's sort is somewhat faster with AVX2, but takes about three times as long as
this on AMD's Zen 4.
"""

import numpy as np

from ..utils.checks import Array

# These set the speed, and change no count.
_LARGEST_T = 6  # the grid's end; all values beyond it share one cell
_CELLS_PER_THRESHOLD = 12  # in each unit of t
_MOST_CELLS = 2**18  # in each unit of t


class Thresholds:
    """Thresholds on the scale of chi2, which is negative against a one-sided test's direction.

    values : (n_thresholds,), in any order.
    """

    def __init__(self, values: Array) -> None:
        self.values = values
        self._order = np.argsort(values)
        self._rising = values[self._order]
        self._cells_per_unit = min(_CELLS_PER_THRESHOLD * len(values), _MOST_CELLS)
        n_cells = 2 * _LARGEST_T * self._cells_per_unit + 1
        # The count goes up by one after each threshold's cell.
        run_lengths = np.diff(self._cells(self._rising), prepend=-1, append=n_cells - 1)
        self._n_below_cell = np.arange(len(values) + 1, dtype=np.int32).repeat(run_lengths)

    def _cells(self, chi2: Array) -> Array:
        """Find each value's cell. Rounding keeps the order, so higher cells have higher values."""
        t = np.abs(chi2, dtype=np.float32)
        np.sqrt(t, out=t)
        np.fmin(t, _LARGEST_T, out=t)
        np.copysign(t, chi2, out=t)
        t += _LARGEST_T
        t *= self._cells_per_unit
        return t.astype(np.intp)

    def count_reaching(self, chi2: Array) -> Array:
        """Count, for each threshold, the values that are at least as large; (n_thresholds,)."""
        chi2 = chi2.ravel()
        n_reached = self._n_below_cell.take(self._cells(chi2))  # thresholds, by each value
        next_threshold = self._rising.take(n_reached, mode="clip")
        reaches_more = np.flatnonzero(chi2 >= next_threshold)
        n_reached[reaches_more] = self._rising.searchsorted(chi2[reaches_more], side="right")

        n_falling_short = np.bincount(n_reached, minlength=len(self._rising) + 1).cumsum()[:-1]
        counts = np.empty(len(self._rising), np.int64)
        counts[self._order] = len(chi2) - n_falling_short
        return counts
