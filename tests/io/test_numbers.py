"""A mark between thousands is never taken for a decimal mark in silence, nor the reverse."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jeek_connectome import load_cohort, run_study
from jeek_connectome.io.number_cells import parse_cells
from jeek_connectome.io.numbers import read_numbers
from jeek_connectome.io.participants.table import read_participants
from jeek_connectome.utils.notices import withholding


def parse(cells):
    values, _ = parse_cells(np.array([cells], dtype=object), np.array([1]), may_be_counts=True)
    return values[0]


@pytest.mark.parametrize("read", [parse, read_numbers])
@pytest.mark.parametrize(
    ("thousands", "decimal", "n_decimals"),
    [(",", ".", 0), (",", ".", 2), (".", ",", 1), ("'", ".", 0), ("\u202f", ",", 3), ("", ",", 3)],
)
def test_counts_as_each_country_writes_them(read, thousands, decimal, n_decimals):
    rng = np.random.default_rng(0)
    marks = str.maketrans({",": thousands, ".": decimal})
    for _ in range(20):
        typical = rng.choice([0, 5, 30, -80, 400, 2500], 45)
        true = (typical * rng.uniform(0.8, 1.2, 45)).round(n_decimals)
        assert_allclose(read([f"{x:,.{n_decimals}f}".translate(marks) for x in true]), true)


@pytest.mark.parametrize("read", [parse, read_numbers])
@pytest.mark.parametrize("mark", ",.")
def test_a_zero_or_a_code_for_missing_is_no_sign_of_thousands(read, mark):
    assert_allclose(read([f"1{mark}234", f"2{mark}500", "0", "999"]), [1.234, 2.5, 0, 999])


@pytest.mark.parametrize("other", ["12", "0.5"])
def test_a_comma_that_reads_both_ways_is_refused(other):
    with pytest.raises(ValueError, match="thousands"):
        parse(["2,992", other])
    assert read_numbers(["2,992", other]) == [None, float(other)]


@pytest.mark.parametrize("doses", [["50", "1,000", "25"], ["2,500", "1,000", "25"]])
def test_such_a_column_stops_only_the_study_that_uses_it(cohort, doses):
    people = pd.DataFrame({"group": cohort.groups, "dose": np.resize(doses, len(cohort))})
    loaded = load_cohort(cohort.series, people, "group")
    with pytest.raises(ValueError, match=r"'dose' has .* thousands or decimals"):
        run_study(loaded, confounds=["dose"])


def test_a_mark_that_was_typed_in_some_cells_only():
    assert read_numbers(["1,450", "1200", "1,310"]) == [1450, 1200, 1310]


def test_a_comma_with_nothing_to_compare_is_named():
    values, notes = parse_cells(np.array([["0", "1,342"]], dtype=object), np.array([1]))
    assert values.tolist() == [[0, 1.342]]
    assert "taken for the decimal mark" in notes[0]


def read_table(tmp_path, sep="\t", **columns):
    pd.DataFrame(columns).to_csv(tmp_path / "people.tsv", sep=sep, index=False)
    with withholding() as notices:
        return read_participants(tmp_path / "people.tsv", [], None)[""], notices


@pytest.mark.parametrize(("decimal", "thousands"), [".,", ",."])
@pytest.mark.parametrize("small", [[], [12]])
def test_a_files_decimal_mark_settles_its_other_columns(tmp_path, decimal, thousands, small):
    counts = [2992, 1450, *small]
    table, notices = read_table(
        tmp_path,
        id=[f"1{thousands}10{i}" for i in range(len(counts))],
        fd=f"0{decimal}25",
        ratio=f"1{decimal}125",
        count=[f"{count:,}".replace(",", thousands) for count in counts],
    )
    assert read_numbers(table["count"].tolist()) == counts
    assert read_numbers(table["ratio"].tolist()) == [1.125] * len(counts)
    assert table["id"].iloc[0] == f"1{thousands}100"
    assert f"'2{thousands}992' of column 'count' was read as the number 2992" in notices[-1]


@pytest.mark.parametrize(
    ("sep", "cells", "expected"),
    [
        (",", ["1.125", "150", "12.375"], [1.125, 150, 12.375]),
        (",", ["50", "1,000", "25"], [50, 1000, 25]),
        (";", ["8,125", "12", "9,500"], [8.125, 12, 9.5]),
        (";", ["3.450", "4.120", "3.900"], [3450, 4120, 3900]),
    ],
)
def test_else_its_separator_does_and_a_list_is_no_decimal(tmp_path, sep, cells, expected):
    table, notices = read_table(tmp_path, sep, id=list("abc"), runs="1,2", value=cells)
    assert read_numbers(table["value"].tolist()) == expected
    assert "'value'" in notices[0]


def test_a_file_with_both_decimal_marks_settles_nothing(tmp_path):
    table, notices = read_table(tmp_path, id=["a"], fd="0.25", dose="0,5", age="8,125")
    assert (table["age"].tolist(), notices) == (["8,125"], [])
