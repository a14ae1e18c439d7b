"""A subject given as a matrix."""

from dataclasses import dataclass

from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Covariance:
    """A precomputed covariance, to pass in place of a subject's time series.

    Parameters
    ----------
    matrix : array-like of shape (n_regions, n_regions)
        A covariance or correlation matrix. A region whose variance is zero or NaN is missing.
    n_samples : int
        The number of time points behind it.
    """

    matrix: ArrayLike
    n_samples: int
