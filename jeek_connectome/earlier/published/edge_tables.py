"""Read a published table that has a row for each edge."""

import re
import unicodedata

import numpy as np
import pandas as pd
from scipy import stats

from ...io.numbers import read_numbers
from ...io.table_finding import unused_notes
from ...io.tables import unify_spelling
from ...numerics.edges import count_edges, edge_positions
from ...utils.checks import Array, listing
from ...utils.names import name_key
from ...utils.notices import notify
from .directions import (
    agreed,
    check_unambiguous,
    compared_groups,
    directed,
    groups_of_signs,
    is_direction,
    may_state_direction,
    restates_signs,
)
from .headings import FOOTNOTE_MARKS, columns_of_role, p_column, split_remark, value_column
from .listed import Listed, check_size, pass_on

_CONNECTIONS = {
    "direct": "direct",
    "partial correlation": "direct",
    "total": "total",
    "correlation": "total",
}
_FEWEST_IN_A_MAP = 6  # regions; among fewer, a short list of findings has most edges too
_SELF_LOOP = -1  # in place of an edge's position, for a row that joins a region with itself
_NOT_SIGNIFICANT = r"(?i)>.*|n\.? ?s\.?"  # a p-value written as "> 0.05" or "n.s."
_NAMES_THE_HIGHER = re.compile(r"(higher|stronger|greater|lower|weaker)[ _]in")  # a group
_TIMES_TEN = re.compile(r" ?[x*\u00d7\u00b7] ?10\^?(?=-\d+$)")  # as papers write 1.2e-4
_RAISED_MINUS_AND_DIGITS = re.compile(r"\u207b[\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+$")


def read_edge_table(table: pd.DataFrame, statistic: str | None) -> Listed:
    """Read the edges of a table, with their effects and whatever else it says of them.

    `table` holds text, and is indexed by line. `statistic` is what the user declared, if anything.
    """
    if table.empty:
        raise ValueError("has headings but no edge. Give it a row for each.")
    headings = list(table.columns)
    column_of_role = _columns_of_labels(table)
    column_of_role["value"], statistic = value_column(headings, statistic)
    column_of_role["p"], is_corrected = p_column(headings)
    columns = {
        role: table.iloc[:, place] for role, place in column_of_role.items() if place is not None
    }
    if "value" not in columns and statistic != "mask":
        raise ValueError(
            f"has no column of effects among {listing(map(repr, headings))}. Head it t, z, d, r or "
            "beta. If it only lists edges and their direction, say 'mask' with "
            "`load_earlier(statistic=...)`."
        )

    regions, edges = _edges(columns["first"], columns["second"])
    values, groups = _signed_values(columns)
    connections = _connections(columns["connection"]) if "connection" in columns else None
    _check_repeats(edges, connections, values, table.index)
    if not (values < 0).any():
        _check_no_signs_are_lost(table)
    used = [column.name for column in columns.values()]
    if not groups:
        groups = _groups_by_means(table, values)
        used += [f"mean_{group}" for group in groups]
    pass_on(unused_notes(headings, used))

    is_edge = edges != _SELF_LOOP
    p = _p_values(columns["p"])[is_edge] if "p" in columns else None
    if p is not None:
        _check_p_falls(p, values[is_edge], str(columns["p"].name))
    return Listed(
        regions=regions,
        edges=edges[is_edge],
        values=values[is_edge],
        is_whole=_is_whole_map(edges[is_edge], len(regions)),
        statistic=statistic,
        column=_heading_of_values(columns),
        direction_column=str(columns["direction"].name) if "direction" in columns else "",
        groups=groups,
        connections=None if connections is None else connections[is_edge],
        p=None if is_corrected else p,
        corrected_p=p if is_corrected else None,
        p_column=None if p is None else str(columns["p"].name),
    )


def _check_no_signs_are_lost(table: pd.DataFrame) -> None:
    """Refuse sizes without signs, if a column seems to hold their signs in a way that is not read.

    One with nothing but "-" has been read as blank.
    """
    of_direction = columns_of_role(list(table.columns), "direction")
    for place, (heading, cells) in enumerate(table.items()):
        is_blank_direction = place in of_direction and not cells.any()
        if is_blank_direction or _NAMES_THE_HIGHER.fullmatch(name_key(heading)):
            raise ValueError(
                f"has no negative value, and its column {heading!r} cannot be read as signs. Head "
                "it direction, with cells such as 'patient < control' or 'decreased', or remove it."
            )


def _is_whole_map(edges: Array, n_regions: int) -> bool:
    """Whether the table is a map of its regions, and not a list of findings."""
    has_most_edges = 2 * len(np.unique(edges)) > count_edges(n_regions)
    return has_most_edges and n_regions >= _FEWEST_IN_A_MAP


def _heading_of_values(columns: dict[str, pd.Series]) -> str:
    """The heading that the values came from. A mask may have only directions, or only regions."""
    role = next(role for role in ("value", "direction", "first") if role in columns)
    return str(columns[role].name)


def _columns_of_labels(table: pd.DataFrame) -> dict[str, int | None]:
    """Find, by role, the position of each column that holds words; None for one that is absent."""
    roles = ("first", "second", "connection", "contrast", "direction")
    column_of_role = {role: _place_of_role(table, role) for role in roles}
    if column_of_role["direction"] is None and column_of_role["contrast"] is None:
        column_of_role["direction"] = _place_of_directions(table)
    return column_of_role


def _place_of_role(table: pd.DataFrame, role: str) -> int | None:
    """Find the column with this role. Of a column of numbers and one of names, take the names."""
    found = columns_of_role(list(table.columns), role)
    with_names = [i for i in found if not table.iloc[:, i].str.fullmatch(r"[\d.]*").all()]
    if len(with_names) > 1:
        rivals = listing(repr(table.columns[i]) for i in with_names)
        raise ValueError(
            f"has several columns that say the same kind of thing: {rivals}. Keep one."
        )
    fitting = with_names or found
    return fitting[0] if fitting else None


def _place_of_directions(table: pd.DataFrame) -> int | None:
    """Find a column that holds directions, whatever its heading."""
    found = []
    for place, (_, cells) in enumerate(table.items()):
        if all(map(is_direction, cells)):
            found.append(place)
    if len(found) > 1:
        rivals = listing(repr(table.columns[i]) for i in found)
        raise ValueError(f"has several columns of directions: {rivals}. Keep one.")
    return found[0] if found else None


def _numbers(cells: pd.Series) -> Array:
    numbers = read_numbers([_without_marks(cell) for cell in cells])
    if None in numbers:
        line = cells.index[numbers.index(None)]
        raise ValueError(f"line {line} has {cells[line]!r} in column {cells.name!r}, not a number.")
    return np.array(numbers, dtype=float)


def _without_marks(cell: str) -> str:
    """Drop what papers print around a number. A bound, as in "<0.001", counts as its number."""
    without_bound = cell.lstrip("<\N{LESS-THAN OR EQUAL TO} ")
    without_stars = without_bound.rstrip(FOOTNOTE_MARKS)
    level = _RAISED_MINUS_AND_DIGITS.sub(
        lambda power: unicodedata.normalize("NFKC", power[0]), without_stars
    )
    return _TIMES_TEN.sub("e", re.sub("[\N{EN DASH}\N{MINUS SIGN}]", "-", level))


def _p_values(cells: pd.Series) -> Array:
    is_not_significant = cells.str.fullmatch(_NOT_SIGNIFICANT)
    p = _numbers(cells.mask(is_not_significant, "1"))
    is_wrong = (p < 0) | (p > 1)
    if is_wrong.any():
        line = cells.index[is_wrong][0]
        raise ValueError(f"line {line} has {cells[line]!r} in column {cells.name!r}, no p-value.")
    return p


def _check_p_falls(p: Array, values: Array, heading: str) -> None:
    """Refuse p-values that rise with the effects, as marks of passing and FSL's 1 - p do."""
    is_known = ~np.isnan(p + values)
    p = p[is_known]
    sizes = np.abs(values[is_known])
    if len(set(p)) < 2 or len(set(sizes)) < 2:
        return
    strongest_is_likely_chance = p[sizes.argmax()] > 0.5
    if strongest_is_likely_chance and stats.spearmanr(p, sizes).statistic > 0.5:
        raise ValueError(
            f"has larger numbers under {heading!r} for its stronger effects, so they are no "
            "p-values. If they are 1 - p, or a 1 marks the edges that passed, subtract them from "
            "1. Otherwise remove that column."
        )


def _edges(first: pd.Series, second: pd.Series) -> tuple[list[str], Array]:
    """Return the regions, and each row's position in their edge vector, or `_SELF_LOOP`."""
    lacks_region = (first == "") | (second == "")
    if lacks_region.any():
        line = first.index[lacks_region][0]
        raise ValueError(
            f"line {line} lacks a region, and has {first[line] or second[line]!r}. "
            "Name both ends of every edge, and give any direction in a column of its own."
        )
    indices, regions = pd.factorize(unify_spelling(pd.concat([first, second])))
    check_size(len(regions))
    first_indices, second_indices = np.split(indices, 2)
    edges = edge_positions(first_indices, second_indices)
    edges[first_indices == second_indices] = _SELF_LOOP
    return list(regions), edges


def _connections(cells: pd.Series) -> Array:
    """Read each row's kind of connection, as "direct" or "total"."""
    kinds = cells.map(name_key).map(_CONNECTIONS)
    if kinds.isna().any():
        raise ValueError(
            f"has {listing(map(repr, set(cells[kinds.isna()])))} in column {cells.name!r}. Write "
            "direct or total, or rename the column."
        )
    return kinds.to_numpy(dtype=str)


def _check_repeats(edges: Array, connections: Array | None, values: Array, lines: pd.Index) -> None:
    """Refuse an edge that is listed twice for one kind of connection, unless its values agree."""
    rows = pd.DataFrame({"edge": edges, "connection": connections, "value": values}, index=lines)
    first_values = rows.groupby(["edge", "connection"], dropna=False)["value"].transform("first")
    differs = (edges != _SELF_LOOP) & ~np.isclose(first_values, values, equal_nan=True)
    if differs.any():
        raise ValueError(
            f"lists the edge of line {lines[differs][0]} twice, with different values. Keep one."
        )


def _signed_values(columns: dict[str, pd.Series]) -> tuple[Array, list[str]]:
    """Return each row's signed effect, and the two groups if the table names them.

    A positive effect is higher in the first group. Without a column of effects, each has size 1.
    """
    if "value" in columns:
        values = _numbers(columns["value"])
        groups = _groups_of_heading(columns, values)
    else:
        values = np.ones(len(columns["first"]))
        groups = []
    if "contrast" in columns:
        cells = columns["contrast"]
        if compared_groups(cells.iloc[0]) or cells.map(name_key).nunique() > 1:
            values, groups = directed(values, groups, cells, states_findings=False)
        else:
            notify(f"The earlier table's contrast {cells.iloc[0]!r} does not name two groups.")
    if "direction" in columns and may_state_direction(str(columns["direction"].name)):
        groups = agreed(groups, compared_groups(str(columns["direction"].name)))
    if "direction" in columns and restates_signs(values, columns["direction"]):
        groups = groups or groups_of_signs(values, columns["direction"])
    elif "direction" in columns:
        values, groups = directed(values, groups, columns["direction"], states_findings=True)
    return values, groups


def _groups_of_heading(columns: dict[str, pd.Series], values: Array) -> list[str]:
    """Read the groups from the heading of the effects, as in "t (a vs b)"."""
    heading = str(columns["value"].name)
    _, remark = split_remark(heading)
    is_absolute = re.search(r"\|.+\|", heading) is not None  # as in "|t|"
    has_direction = "direction" in columns or "contrast" in columns
    if is_absolute and not has_direction:
        raise ValueError(f"has only sizes under {heading!r}. Give each its sign or its direction.")
    check_unambiguous(values, remark)
    groups = compared_groups(remark)
    if remark and not groups:
        notify(
            f"The earlier table's column {heading!r} is taken to hold the effect of what this "
            "study tests. It must not be one group's connectivity, or the effect of something else."
        )
    return groups


def _groups_by_means(table: pd.DataFrame, values: Array) -> list[str]:
    """Tell the groups from two columns of means, which a study's own table of edges has.

    The one that comes first is that whose mean is higher where the effects are positive.
    """
    headings = [heading for heading in table.columns if heading.startswith("mean_")]
    if len(headings) != 2:
        return []
    groups = [heading.removeprefix("mean_") for heading in headings]
    differences = _numbers(table[headings[0]]) - _numbers(table[headings[1]])
    favours_first = np.nansum(differences * values) > 0
    return groups if favours_first else groups[::-1]
