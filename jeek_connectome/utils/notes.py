"""Keep the warnings of a step, so that results can carry them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def noting() -> Iterator[list[str]]:
    """Fill a list with the warnings raised inside, and pass each on once."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield notes
    for text, warning in {str(warning.message): warning for warning in caught}.items():
        if issubclass(warning.category, UserWarning):
            notes.append(text)
        warnings.warn(warning.message, stacklevel=4)


@contextmanager
def silently() -> Iterator[None]:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        yield
