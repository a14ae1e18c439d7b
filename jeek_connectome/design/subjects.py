"""What is known of each subject besides its series, validated once."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..io.tables import as_cell, unify_spelling
from ..utils.checks import Array
from ..utils.names import group_index, region_key
from .confounds import as_arguments, confound_table, design_matrix
from .groups import encode_classes
from .splits import encode_families

_CONTROL_NAME = re.compile(
    r"0|false|no|absent|negative|-|pre|before|baseline|placebo|sham|con|nor|hs|ns|ct|co|nl|ref"
    r"|(h|n|t|td|ho|hy|y|o|e)cs?|cn|cu|td|hvs?|nt|non?[ _-].+"
    r"|(.*[ _-])?(controls?|ctrl|ctl|ctr|cntrl|healthy|normal|(neuro)?typical(ly)?|unaffected"
    r"|unimpaired|comparison)([ _-].*)?|(healthy|normal)controls?"
)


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
    def n_groups_in_unit(self) -> Array:
        """For each subject, how many groups its family has."""
        cells = np.unique(np.column_stack([self.units, self.codes]), axis=0)
        return np.bincount(cells[:, 0])[self.units]

    @cached_property
    def is_paired(self) -> bool:
        """Whether most families, or people with several scans, are in more than one group."""
        first = np.unique(self.units, return_index=True)[1]
        return bool(len(first)) and bool(np.mean(self.n_groups_in_unit[first] > 1) > 0.5)

    @cached_property
    def terms(self) -> Array:
        """The confounds and sites as centred columns, (n_subjects, n_terms)."""
        return design_matrix(self.confounds)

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
        is_control = [
            bool(_CONTROL_NAME.fullmatch(region_key(group).removeprefix("ses-")))
            for group in self.classes
        ]
        return int(np.argmin(is_control))
