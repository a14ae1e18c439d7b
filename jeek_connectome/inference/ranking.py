"""Count how many of millions of null values reach each observed one, without sorting them."""

import numpy as np

from ..utils.checks import Array

_OCTAVES = 20
_DROPPED_BITS = 9  # of single precision's 23, which leaves 16,384 cells to an octave


class Ladder:
    """Sorted levels, with a table from a number's leading bits to the levels surely below it."""

    def __init__(self, levels: Array) -> None:
        self.levels = np.append(np.sort(levels), np.full(1, np.nan, levels.dtype))
        cells = _cells(self.levels[:-1].clip(0))
        self.lowest = int(cells[-1]) - (_OCTAVES << 23 - _DROPPED_BITS)
        counts = np.bincount((cells - self.lowest).clip(0))
        self.below = np.append(0, counts.cumsum()).astype(np.int32)

    def rungs(self, values: Array) -> Array:
        """How many levels each value reaches: `searchsorted(levels, values, "right")`."""
        rungs = self.below.take(_cells(values) - self.lowest, mode="clip")
        unsure = np.flatnonzero(self.levels.take(rungs) <= values)
        rungs[unsure] += 1
        unsure = unsure[self.levels.take(rungs[unsure]) <= values[unsure]]
        rungs[unsure] = np.searchsorted(self.levels[:-1], values[unsure], "right")
        return rungs


def _cells(values: Array) -> Array:
    return values.astype(np.float32, copy=False).view(np.int32) >> _DROPPED_BITS
