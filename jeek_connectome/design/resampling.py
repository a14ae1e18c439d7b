"""Relabel subjects in the ways that a design allows."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from ..utils.checks import Array
from .subjects import Design


def permutations(design: Design, count: int, rng: np.random.Generator) -> Array:
    """Orders of the subjects, (count, n_subjects), that keep sites and families intact.

    Whole families change places with families of the same size and sites, and relatives
    at one site change places with each other.
    """
    everyone = np.arange(len(design.codes))
    sites = np.zeros_like(everyone) if design.sites is None else pd.factorize(design.sites)[0]
    families = design.units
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


def count_relabellings(design: Design) -> float:
    """How many assignments of the groups a test can tell apart; very large counts are capped."""
    first = np.unique(design.units * len(design.classes) + design.codes, return_index=True)[1]
    blocks = design.units if design.is_paired else design.sites
    block = np.zeros_like(first) if blocks is None else pd.factorize(blocks[first])[0]
    sizes = np.zeros((block.max() + 1, len(design.classes)), dtype=int)
    np.add.at(sizes, (block, design.codes[first]), 1)
    logarithm = special.gammaln(sizes.sum(axis=1) + 1).sum() - special.gammaln(sizes + 1).sum()
    # Swapping two groups of equal sizes changes no two-sided statistic.
    swaps = math.prod(map(math.factorial, Counter(map(tuple, sizes.T)).values()))
    return max(round(math.exp(min(logarithm - math.log(swaps), 600))), 1) * 1.0


def relabellings(design: Design, count: int, rng: np.random.Generator) -> Array:
    """Groups dealt anew within site, (count, n_subjects).

    Where each family has one group, families of any size exchange theirs.
    """
    if (design.n_groups_in_unit > 1).any() or design.families is None:
        return design.codes[permutations(design, count, rng)]
    _, first, family = np.unique(design.units, return_index=True, return_inverse=True)
    people = replace(design[first], families=None)
    return people.codes[permutations(people, count, rng)][:, family]
