"""The record of a run: which of the scanner's frames its series holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...numerics.series import centre, without_zeroed_frames
from ...utils.checks import Array
from .cleaning import Cleaning


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """One file of a scan. The scan's series holds the rows of its runs, one run after another.

    A row may be blank, as some pipelines leave a censored frame. `has_signal` finds those.
    """

    path: Path  # the user's file, beside which its sidecars lie
    n_rows: int  # of the scan's series
    n_acquired: int  # the frames that the scanner took, as far as any file says
    # (n_rows,), the acquired frame in each row, counted from 0. None if the series has lost
    # frames, and nothing says which.
    frames: Array | None
    displacement: Array | None = None  # (n_acquired,), framewise, in mm; NaN where unknown
    dropped: Array = field(default_factory=lambda: np.zeros(0, int))  # the file's other rows
    has_outliers: bool = False  # a table of XCP-D's said which frames to censor
    # How many frames were censored here for each reason, which goes on from "frames that".
    n_censored: Mapping[str, int] = field(default_factory=dict)
    censored_share: float = 0.0  # of the whole run's frames, here or by XCP-D; no cut changes it
    # The rest is known of images only.
    coverage: Array | None = None  # (n_regions,), the share of each that was scanned
    is_masked: bool = False  # a brain mask said what was scanned
    has_fmriprep_table: bool = False
    n_unsteady: int = 0  # the frames that were dropped as not in steady state
    t_r: float | None = None  # in seconds, if it is clear
    cleaning: Cleaning | None = None  # what turned the image's frames into the rows

    def __getstate__(self) -> dict[str, Any]:
        """The path is pickled as text, since Windows and the others refuse each other's paths."""
        return vars(self) | {"path": self.path.as_posix()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, path=Path(state["path"]))

    @property
    def rows(self) -> Array:
        """(n_rows,), the rows of the file that are kept."""
        return np.delete(np.arange(self.n_rows + len(self.dropped)), self.dropped)

    def without(self, is_bad: Array) -> "Run":
        """The run without the acquired frames that `is_bad`, (n_acquired,), marks."""
        assert self.frames is not None
        return self.without_rows(is_bad[self.frames])

    def censored(self, is_bad: Array, reason: str) -> "Run":
        """The same as `without`, with a record of why the frames were lost."""
        run = self.without(is_bad)
        n_lost = self.n_rows - run.n_rows
        return replace(
            run,
            n_censored={**self.n_censored, reason: n_lost},
            censored_share=self.censored_share + n_lost / self.n_acquired,
        )

    def without_rows(self, is_bad: Array) -> "Run":
        """The run without the rows that `is_bad`, (n_rows,), marks."""
        return replace(
            self,
            n_rows=int(np.count_nonzero(~is_bad)),
            frames=None if self.frames is None else self.frames[~is_bad],
            dropped=np.union1d(self.dropped, self.rows[is_bad]),
        )


def has_signal(series: Array) -> Array:
    """Mark the rows of a series, (n_times, n_regions), that the study uses: all but the blank."""
    has_zeroed_frames = len(without_zeroed_frames(series)) < len(series)
    if has_zeroed_frames:
        return np.asarray((np.abs(series) > 0).any(axis=1))
    return np.asarray(~np.isnan(series).all(axis=1))


def standardized(series: Array, name: str) -> Array:
    """Give each region mean 0 and variance 1. Blank rows and missing regions stay, as NaN."""
    values, is_observed = centre(series, name)
    whole = np.full(series.shape, np.nan)
    whole[has_signal(series)] = np.where(is_observed, values, np.nan)
    return whole


def split_runs(series: Array, runs: Sequence[Run]) -> list[Array]:
    """Cut a scan's series, (n_times, n_regions), into the rows of each run."""
    ends = np.cumsum([run.n_rows for run in runs])
    return np.split(series, ends[:-1])
