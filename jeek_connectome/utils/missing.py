"""Numbers that stand for a missing value."""

import warnings

import numpy as np

from .checks import Array, listing

_CODES = (99, 777, 888, 999, 9999, 99999, 999999, 777.7, 888.8, 999.9, 99.99)


def missing_codes(values: Array) -> Array:
    """Which values are such a code: a usual one, far from all the real values of its column."""
    is_code = np.isin(np.abs(values), _CODES) | np.isin(values, (-1, -7, -8, -9))
    real = np.unique(values[~is_code & ~np.isnan(values)])
    if len(real) < 2:
        return np.zeros(len(values), dtype=bool)
    reach = 1.5 * (real[-1] - real[0])
    is_far = (values > real[-1] + reach) | (values < real[0] - reach)
    return is_code & (is_far | ((values < 0) & (real[0] >= 0) & (len(real) > 4)))


def without_missing_codes(values: Array, name: str, warn: bool = True) -> Array:
    coded = missing_codes(values)
    if warn and coded.any():
        codes = listing(f"{code:g}" for code in np.unique(values[coded]))
        warnings.warn(
            f"In {name!r}, {codes} was read as a code for a missing value ({coded.sum()} times).",
            stacklevel=3,
        )
    return np.where(coded, np.nan, values)
