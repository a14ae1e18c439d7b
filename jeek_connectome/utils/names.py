"""Compare names as people mean them."""

import re
import unicodedata
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks import listing

# For a regular expression's brackets: the Latin letters with their accents, which macOS writes as
# marks of their own. Scripts without spaces are left out, since a Latin word may follow at once.
LETTERS = "a-zÀ-ɏ\u0300-\u036f\u1e00-\u1eff"
WORD_START, WORD_END = f"(?<![{LETTERS}0-9])", f"(?![{LETTERS}0-9])"


def region_key(name: Any) -> str:
    """A name as it is compared: whatever its letter case and spacing, and 7.0 as 7."""
    return _text_key(str(name))


@lru_cache(maxsize=4096)
def _text_key(name: str) -> str:
    text = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    # Craddock's midline parcels are also known without this remark.
    text = text.removesuffix(" (midline)")
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", text)


def group_index(groups: ArrayLike, group: Any) -> int:
    """The position of a group, given as it is or as text."""
    names = np.asarray(groups).tolist()
    if group in names:
        return names.index(group)
    matches = [i for i, name in enumerate(names) if region_key(name) == region_key(group)]
    if len(matches) != 1:
        raise ValueError(
            f"There is no group {group!r}. The groups are {listing(map(repr, names))}."
        )
    return matches[0]


def several(values: Any) -> list[Any]:
    """A list, from one value or from many."""
    return [values] if np.isscalar(values) else list(values)
