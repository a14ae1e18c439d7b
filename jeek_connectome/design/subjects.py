"""What is known of each subject besides its series, validated once."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from ..io.tables import as_cell, unify_spelling
from ..utils.checks import Array
from ..utils.names import group_index, region_key
from .confounds import SITE, as_arguments, confound_table
from .groups import encode_classes
from .splits import encode_families

_CONTROL_NAMES = {"0", "false", "no", "control", "controls", "ctrl", "ctl", "con", "healthy"}
_CONTROL_NAMES |= {"hc", "nc", "cn", "td", "tdc", "tc", "typical", "normal"}


@dataclass(frozen=True)
class Design:
    """The subjects' groups, confounds, sites and families."""

    classes: Array
    codes: Array
    confounds: pd.DataFrame  # with the site
    sites: Array | None
    families: Array | None

    @classmethod
    def check(
        cls,
        y: ArrayLike | None,
        n_subjects: int,
        confounds: Any = None,
        sites: ArrayLike | None = None,
        families: ArrayLike | None = None,
    ) -> "Design":
        classes, codes = encode_classes(y, n_subjects)
        table = confound_table(confounds, sites, n_subjects)
        names = None
        if sites is not None:
            cells = pd.Series(
                [as_cell(site) or "(unknown)" for site in np.ravel(np.asarray(sites, object))]
            )
            names = unify_spelling(cells).to_numpy(dtype=str)
        return cls(classes, codes, table, names, encode_families(families, n_subjects))

    @property
    def units(self) -> Array:
        """What is resampled as a whole: each subject's family, or the subject alone."""
        return np.arange(len(self.codes)) if self.families is None else self.families

    @property
    def groups(self) -> Array:
        return self.classes[self.codes]

    @property
    def adjustment(self) -> dict[str, Any]:
        """The keyword arguments of `predict`."""
        return as_arguments(self.confounds)

    @property
    def metadata(self) -> dict[str, Any]:
        """The keyword arguments of `fit`."""
        return self.adjustment | {"families": self.families}

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Array) -> "Design":
        return replace(
            self,
            codes=self.codes[rows],
            confounds=self.confounds.iloc[rows],
            sites=None if self.sites is None else self.sites[rows],
            families=None if self.families is None else self.families[rows],
        )

    def positive(self, name: Any = None) -> int:
        """The group that sensitivity refers to: `name`, or the first not named as a control."""
        if name is not None:
            return group_index(self.classes, name)
        is_control = [region_key(group) in _CONTROL_NAMES for group in self.classes]
        return int(np.argmin(is_control))

    def permutations(self, count: int, rng: np.random.Generator) -> Array:
        """Orders of the subjects, (count, n_subjects), that keep sites and families intact.

        Whole families change places with families of the same size and sites, and relatives
        at one site change places with each other.
        """
        everyone = np.arange(len(self.codes))
        sites = np.zeros_like(everyone) if self.sites is None else pd.factorize(self.sites)[0]
        families = self.units
        strata: dict[tuple[int, ...], list[Array]] = {}
        by_family = np.lexsort((sites, families))
        for members in np.split(by_family, np.flatnonzero(np.diff(families[by_family])) + 1):
            strata.setdefault(tuple(sites[members]), []).append(members)
        orders = np.empty((count, len(everyone)), dtype=np.int32)
        for stratum in strata.values():
            places = np.array(stratum)
            moved = places[rng.random((count, len(places))).argsort(axis=1)]
            within = (sites[moved] + rng.random(moved.shape)).argsort(axis=2)
            orders[:, places] = np.take_along_axis(moved, within, axis=2)
        return orders


def warn_if_confounded(design: Design, n_samples: Array) -> dict[str, float]:
    """Test each confound, and the scans' length, for a difference between the groups."""
    table = design.confounds.rename(columns={SITE: "site"}).assign(**{"scan length": n_samples})
    p_values = {}
    for name, column in table.items():
        known = column.notna().to_numpy()
        values, codes = column[known], design.codes[known]
        if values.nunique() < 2 or len(np.unique(codes)) < 2:
            continue
        remark = "Adjusting for it also removes part of any true difference."
        if values.dtype.kind == "f":
            p_value = stats.kruskal(*(values[codes == code] for code in np.unique(codes))).pvalue
        else:
            counts = pd.crosstab(values.to_numpy(), codes)
            p_value = stats.chi2_contingency(counts).pvalue
            if ((counts > 0).sum(axis=1) == 1).all():
                remark = f"No {name} has more than one group, so the two cannot be told apart."
        if name == "scan length":
            remark = "Connectivity estimates depend on it; consider it as a confound."
        p_values[str(name)] = float(p_value)
        if p_value < (0.05 if name == "site" else 0.01):
            warnings.warn(
                f"Group is confounded with {name} (p = {p_value:.2g}). {remark}", stacklevel=3
            )
    return p_values
