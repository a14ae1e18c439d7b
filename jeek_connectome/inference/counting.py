"""Count how many of millions of null values reach each observed one, without sorting them."""

import numpy as np

from ..utils.checks import Array

_OCTAVES = 20
_DROPPED_BITS = 9  # of single precision's 23, which leaves 16,384 bins to an octave


class Exceedances:
    """Observed statistics, with a table from a number's leading bits to those surely below it."""

    def __init__(self, observed: Array) -> None:
        self.order = np.argsort(observed)
        self.sorted = np.append(observed[self.order], np.full(1, np.nan, observed.dtype))
        bins = _bins(self.sorted[:-1].clip(0))
        self.lowest = max(int(bins[-1]) - (_OCTAVES << 23 - _DROPPED_BITS), 0)
        counts = np.bincount((bins - self.lowest).clip(0))
        self.below = np.append(0, counts.cumsum()).astype(np.int32)

    def _ranks(self, values: Array) -> Array:
        """How many observed statistics each value reaches, as `searchsorted` would say."""
        ranks = self.below.take(_bins(values) - self.lowest, mode="clip").astype(np.intp)
        unsure = np.flatnonzero(self.sorted.take(ranks) <= values)
        ranks[unsure] += 1
        unsure = unsure[self.sorted.take(ranks[unsure]) <= values[unsure]]
        ranks[unsure] = np.searchsorted(self.sorted[:-1], values[unsure], "right")
        return ranks

    def count(self, values: Array) -> Array:
        """How many of the values reach each observed statistic."""
        histogram = np.bincount(self._ranks(values.ravel()), minlength=len(self.sorted))
        counts = np.empty(len(self.order), np.int64)
        counts[self.order] = histogram[:0:-1].cumsum()[::-1]
        return counts


def _bins(values: Array) -> Array:
    return values.astype(np.float32, copy=False).view(np.int32) >> _DROPPED_BITS
