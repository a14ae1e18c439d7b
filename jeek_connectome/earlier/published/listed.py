"""What a published file says, before its values and its regions are interpreted."""

from dataclasses import dataclass, field

from ...numerics.edges import count_edges
from ...utils.checks import Array, check_memory, check_region_count
from ...utils.notices import notify

_BYTES_PER_EDGE = 64  # each kind's values and findings, and the indices that move them


@dataclass(frozen=True, eq=False, kw_only=True)
class Listed:
    """The edges that a published file lists. Every array has an entry for each."""

    regions: list[str]
    edges: Array  # positions in an edge vector of those regions
    values: Array  # the signed effects, in the file's own statistic
    is_whole: bool  # a map of its regions, and not a list of some edges
    statistic: str | None = None  # as the user or the heading gave it
    column: str | None = None  # the heading of the values; None for a matrix
    direction_column: str = ""  # the heading of any words such as "increased"
    groups: list[str] = field(default_factory=list)  # a positive value is higher in the first
    connections: Array | None = None  # "direct" or "total"
    p: Array | None = None  # uncorrected
    corrected_p: Array | None = None  # by the paper's own method
    p_column: str | None = None  # the heading of whichever of the two it has


def pass_on(notes: tuple[str, ...]) -> None:
    """Tell the user a reader's notes, which are worded to follow the name of a file."""
    for note in notes:
        notify(f"The earlier table {note}")


def check_size(n_regions: int) -> None:
    """Refuse, before allocating, a study with too few or too many regions."""
    check_region_count(n_regions, "The earlier study")
    work = f"An earlier study of {n_regions:,} regions"
    check_memory(_BYTES_PER_EDGE * count_edges(n_regions), work)
