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
WORD_START = f"(?<![{LETTERS}0-9])"
WORD_END = f"(?![{LETTERS}0-9])"
_RAISED_AFTER_DIGIT = re.compile(r"(?<=\d)(?=[\u2070\u00b9\u00b2\u00b3\u2074-\u2079])")


def name_key(name: Any) -> str:
    """Normalize a name for comparison: letter case and spacing do not count, and 7.0 is 7."""
    return _text_key(str(name))


@lru_cache(maxsize=4096)
def _text_key(name: str) -> str:
    text = _RAISED_AFTER_DIGIT.sub("^", name)  # or it would become that number's last digit
    text = unicodedata.normalize("NFKC", text).casefold()
    text = " ".join(text.split())
    # Craddock's midline parcels are also known without this remark.
    text = text.removesuffix(" (midline)")
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", text)


def group_index(groups: ArrayLike, group: Any) -> int:
    """Find `group` among `groups`, by its exact value or else by its normalized name."""
    names = np.asarray(groups).tolist()
    if group in names:
        return names.index(group)
    matches = [i for i, name in enumerate(names) if name_key(name) == name_key(group)]
    if len(matches) != 1:
        raise ValueError(
            f"There is no group {group!r}. The groups are {listing(map(repr, names))}."
        )
    return matches[0]


def as_list(values: Any) -> list[Any]:
    """Make a list of one value or of many. A string counts as one."""
    return [values] if np.isscalar(values) else list(values)
