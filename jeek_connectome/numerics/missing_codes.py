"""Numbers that stand for a missing value."""

from itertools import product

import numpy as np

from ..utils.checks import Array, listing
from ..utils.notices import notify
from ..utils.wording import count

KEPT_FRAMES = "kept_frames"  # a column that the reader counts, in which 99 means 99
MEAN_FD = "mean_fd"  # one that it may have computed, in which a far fraction is someone who moved

_CODES_OF_EITHER_SIGN = (99, 777, 888, 999, 9999, 99999, 999999, 777.7, 888.8, 999.9, 99.99)
_NEGATIVE_CODES = (-1, -7, -8, -9)

_FAR = 1.5  # how far beyond the other values a far one lies, in units of their range
_FEWEST_TO_RULE_OUT_NEGATIVES = 5  # distinct values, none of them negative
_MOST_FAR_VALUES = 5  # distinct values, at either end
_LEAST_SHARE_OF_THE_REST = 0.6  # of a column's entries, for the others to count as far from them


def missing_codes(values: Array) -> Array:
    """Mark the entries of a column that are a usual code for a missing value, such as -999.

    A code must lie far from all the real values, or be negative where none of them is.
    """
    could_be_code = np.isin(np.abs(values), _CODES_OF_EITHER_SIGN)
    could_be_code |= np.isin(values, _NEGATIVE_CODES)
    if not could_be_code.any():
        return could_be_code
    real = np.unique(values[~could_be_code & ~np.isnan(values)])
    if len(real) < 2:
        return np.zeros(len(values), dtype=bool)

    lowest, highest = _plausible_range(real)
    stands_out = (values < lowest) | (values > highest)
    if _rules_out_negatives(real):
        stands_out |= values < 0
    return could_be_code & stands_out


def far_values(values: Array) -> Array:
    """Find the few distinct values that lie far from the rest, or are negative where no other is.

    Every way to cut a few values off the two ends is tried, the largest cuts first.
    """
    known = values[~np.isnan(values)]
    distinct = np.unique(known)
    cuts = product(range(_MOST_FAR_VALUES + 1), repeat=2)
    for n_low, n_high in sorted(cuts, key=sum, reverse=True):
        n_cut = n_low + n_high
        n_rest = len(distinct) - n_cut
        if n_rest < max(2, n_cut):
            continue
        low, rest, high = np.split(distinct, [n_low, n_low + n_rest])
        if not _stand_out(low, rest, high):
            continue
        share_of_the_rest = np.mean((known >= rest[0]) & (known <= rest[-1]))
        if share_of_the_rest >= _LEAST_SHARE_OF_THE_REST:
            return np.concatenate([low, high])
    return np.empty(0, dtype=distinct.dtype)


def _stand_out(low: Array, rest: Array, high: Array) -> bool:
    """Tell whether all of the `low` and `high` values are implausible beside the sorted `rest`."""
    lowest, highest = _plausible_range(rest)
    is_too_low = low < lowest
    if _rules_out_negatives(rest):
        is_whole = low == np.rint(low)
        is_too_low |= (low < 0) & is_whole
    is_too_high = high > highest
    return bool(is_too_low.all() and is_too_high.all())


def _plausible_range(distinct: Array) -> tuple[float, float]:
    """Return the bounds beyond which a value is far from these sorted ones."""
    reach = _FAR * (distinct[-1] - distinct[0])
    return distinct[0] - reach, distinct[-1] + reach


def _rules_out_negatives(distinct: Array) -> bool:
    """Tell whether these sorted values show that their variable is never negative."""
    return distinct[0] >= 0 and len(distinct) >= _FEWEST_TO_RULE_OUT_NEGATIVES


def without_missing_codes(values: Array, name: str, warn: bool = True) -> Array:
    """Replace the codes in the column `name` by NaN.

    With `warn`, tell the user of them, and of any other value that lies far from the rest.
    """
    if name == KEPT_FRAMES:
        return values
    is_code = missing_codes(values)
    cleaned = np.where(is_code, np.nan, values)
    if warn:
        _note_codes(values[is_code], name)
        _note_far_values(cleaned, name)
    return cleaned


def _note_codes(coded_entries: Array, name: str) -> None:
    if len(coded_entries):
        codes = listing(f"{code:g}" for code in np.unique(coded_entries))
        times = count(len(coded_entries), "time")
        notify(f"In {name!r}, {codes} was read as a code for a missing value ({times}).")


def _note_far_values(values: Array, name: str) -> None:
    far = far_values(values)
    is_motion = name == MEAN_FD and (far > 0).all() and (far != np.rint(far)).all()
    if len(far) and not is_motion:
        listed = listing(f"{value:g}" for value in far)
        rest = values[~np.isin(values, far)]
        notify(
            f"In {name!r}, {listed} lies far from the other values "
            f"({np.nanmin(rest):g} to {np.nanmax(rest):g}), and is used as a number. If it is a "
            "code for a missing value, declare it with `missing`."
        )
