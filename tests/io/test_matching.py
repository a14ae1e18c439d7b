"""Who is who, and which of their scans and frames."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from openpyxl import Workbook

from jeek_connectome import (
    Connectomes,
    DifferentialNetworkClassifier,
    JointKnowledgeConnectivity,
    compare_groups,
    load_cohort,
    run_study,
)
from jeek_connectome.io.participants.table import read_participants

pytestmark = pytest.mark.filterwarnings("ignore:.* several runs")


@pytest.fixture
def read(tmp_path):
    def load(names, table, group="group", **options):
        """A file's length is 20 plus its position in `names`."""
        for i, name in enumerate(names):
            np.savetxt(
                tmp_path / f"{name}.tsv",
                np.random.default_rng(i).normal(size=(20 + i, 3)),
                delimiter="\t",
            )
        table = pd.DataFrame(table)
        return load_cohort(
            tmp_path, table if group in table else table.assign(group="a"), group, **options
        )

    return load


def lengths(cohort):
    return [len(series) - 20 for series in cohort.series]


@pytest.mark.parametrize(
    ("pattern", "first", "n_files", "first_id"),
    [
        ("dr_stage1_subject{:05d}", 0, 6, 1),
        ("dr_stage1_subject{:05d}", 0, 7, 1),
        ("s_{}", 0, 4, 1),
        ("sub-{}", 1, 6, 0),
        ("P{}", 102, 6, 101),
    ],
)
def test_numbering_that_is_off_by_one(read, pattern, first, n_files, first_id):
    ids = [f"P{i}" if pattern == "P{}" else f"{i:02d}" for i in range(first_id, first_id + 6)]
    with pytest.raises(ValueError, match="off by one"):
        read([pattern.format(first + i) for i in range(n_files)], {"id": ids})


def test_a_missing_row_or_file_is_not_a_shift(read):
    cohort = read([f"sub-{i}" for i in (1, 2, 4, 5, 6)], {"id": [2, 3, 4, 5, 6]})
    assert (lengths(cohort), cohort.not_found) == ([1, 2, 3, 4], ["3"])
    assert cohort.matching == {"by": "column id", "subject": "2", "file": "sub-2"}


@pytest.mark.parametrize(
    "table", [{"id": list("ABCD"), "score": [2, 1, 4, 3]}, {"score": [2, 1, 9, 3]}]
)
def test_a_score_is_not_an_id(read, table):
    with pytest.raises(ValueError, match="Column 'score' matches the numbers"):
        read([f"scan_s_{i}" for i in range(1, 5)], table)


@pytest.mark.parametrize(
    "pattern", ["NDAR_INV{}A", "01-00{}", "002_S_029{}", "SCAN0{}", "REST00{}"]
)
def test_ids_as_bids_writes_them(read, pattern):
    ids = [pattern.format(i) for i in (3, 1, 2)]
    assert lengths(
        read([f"sub-{re.sub('[_-]', '', x)}_timeseries" for x in ids], {"id": ids[::-1]})
    ) == [2, 1, 0]


def test_ids_that_only_separators_tell_apart(read):
    with pytest.raises(ValueError, match="could belong to"):
        read(["sub-111"], {"id": ["1-11", "11-1"]})


@pytest.mark.parametrize(
    ("pattern", "labels", "cells"),
    [
        ("sub-{}_ses-{}", ["pre", "post"], ["ses-pre", "ses-post"]),
        ("sub-{}_ses-{}", ["01", "02"], [1, 2]),
        ("P{}_{}", ["pre", "post"], ["Pre", "Post"]),
    ],
)
def test_a_row_per_visit(read, pattern, labels, cells):
    names = [pattern.format(i, label) for i in (1, 2, 3) for label in labels]
    table = {"id": np.repeat([name.split("_")[0] for name in names[::2]], 2), "visit": cells * 3}
    assert lengths(read(names, table, where=f"visit={cells[1]}")) == [1, 3, 5]
    with pytest.warns(UserWarning, match="Each row of the table is one scan"):
        cohort = read(names, table, "visit")
    assert (lengths(cohort), cohort.family, len(set(cohort.ids))) == ([0, 1, 2, 3, 4, 5], "id", 6)


@pytest.mark.filterwarnings(
    "ignore:Each row of the table:jeek_connectome.JeekWarning",
    "ignore:Without an atlas:jeek_connectome.JeekWarning",
    "ignore:Group is confounded with scan length:jeek_connectome.JeekWarning",
)
def test_visits_as_groups_give_a_paired_study(read):
    names = [f"sub-{i}_ses-{visit}" for i in range(8) for visit in ("pre", "post")]
    cohort = read(
        names, {"id": np.repeat(range(8), 2), "session_id": ["pre", "post"] * 8}, "session_id"
    )
    tests = run_study(
        cohort, DifferentialNetworkClassifier(cv=2), cv=2, n_permutations=39, n_resamples=0
    ).summary["inference"]
    assert (tests["is_paired"], tests["groups"]) == (True, ["post", "pre"])


def test_rows_whose_sessions_are_unknown_are_refused(read):
    with pytest.raises(ValueError, match="no column says which of the sessions"):
        read(["sub-1_ses-x", "sub-1_ses-y"], {"id": [1, 1], "age": [9, 11]}, where="age<10")


@pytest.mark.parametrize("other", ["_rec-nordic", "_desc-smooth", "_echo-2", "_res-2"])
def test_other_processing_is_an_error(read, other):
    with pytest.raises(ValueError, match=f"mix {other[1:]}, no"):
        read(["sub-1_task-rest_timeseries", f"sub-2_task-rest{other}_timeseries"], {"id": [1, 2]})


def test_other_acquisitions_are_named(read):
    with pytest.warns(UserWarning, match=r"differ in acq: acq-mb \(1\), acq-sb \(1\)"):
        read(["sub-1_acq-mb_timeseries", "sub-2_acq-sb_timeseries"], {"id": [1, 2]})


@pytest.mark.parametrize(
    "pattern", ["100307_rfMRI_REST{}_{}_Atlas", "sub-100307_task-rest{}_acq-{}"]
)
def test_hcp_runs_are_runs(read, pattern):
    assert lengths(
        read([pattern.format(i, d) for i in (1, 2) for d in ("LR", "RL")], {"Subject": [100307]})
    ) == [66]


def test_coded_groups_can_be_named(read):
    names, table = [f"sub-{i}" for i in range(3)], {"id": range(3), "group": [2, 1, 3]}
    cohort = read(names, table, group_names={1: "autism", "2.0": "control"}, groups=["autism", 2])
    assert cohort.groups.tolist() == ["control", "autism"]
    with pytest.warns(UserWarning, match="'999' looks like a code"):
        read(names, table | {"group": [1, 2, 999]})


@pytest.mark.parametrize("lazy", [False, True])
def test_flagged_frames_are_censored(read, tmp_path, lazy):
    flags = np.isin(range(21), [3, 4])
    for i in (1, 2):
        pd.DataFrame({"framewise_displacement": 1 * np.r_[flags, [0] * (2 - i)]}).to_csv(
            tmp_path / f"sub-{i}_run-1_outliers.tsv", index=False
        )
    with pytest.warns(UserWarning, match="2 frames that"):
        already, interpolated = read(
            [f"sub-{i}_run-1_seg-x_timeseries" for i in (1, 2)], {"id": [1, 2]}, lazy=lazy
        ).series
    assert len(np.asarray(already)) == 20
    assert_allclose(interpolated, np.random.default_rng(1).normal(size=(21, 3))[~flags])


def test_zeroed_frames_are_censored_but_counts_are_not(cohort):
    X = [np.vstack([np.zeros((9, 16)), 100 + x]) for x in cohort.series[:3]]
    expected = [np.corrcoef(x.T) for x in cohort.series[:3]]
    assert_allclose(JointKnowledgeConnectivity().fit(X).covariances_, expected, atol=1e-10)
    assert_allclose(Connectomes(X).covariances(), expected, atol=1e-10)
    assert Connectomes([np.random.default_rng(0).poisson(0.5, (200, 4))]).n_samples == [200]


def test_duplicated_regions_are_named(cohort):
    X = [np.column_stack([x, 3 - 2 * x[:, 5]]) for x in cohort.series]
    for given in (X, Connectomes(X)):
        with pytest.warns(UserWarning, match="same signal.*5 and 16"):
            JointKnowledgeConnectivity().fit(given, cohort.groups)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,450", "1,520", "988", "1,610"], [1450, 1520, 988, 1610]),
        (["1.450", "1.520", "988", ""], [1450, 1520, 988, np.nan]),
        (["1,450,500", "988,000", "1,520,250.5", "7"], [1450500, 988000, 1520250.5, 7]),
        (["1 450", "1\u202f520", "988", "1 610,5"], [1450, 1520, 988, 1610.5]),
        (["8,125", "9,5", "12", "7"], [8.125, 9.5, 12, 7]),
        (["25 years", "31y", "8,5 yrs", "40"], [25, 31, 8.5, 40]),
        (["1.5", "unknown", "2", "3"], [1.5, np.nan, 2, 3]),
        (["+", "-", "++", "n/a"], ["+", "-", "++", np.nan]),
        (["1", "-", "2", "3"], [1, np.nan, 2, 3]),
        (["Left.", "left", "amb.", "amb."], ["left", "left", "amb.", "amb."]),
    ],
)
def test_values_as_people_write_them(read, cells, expected):
    cohort = read([f"sub-{i}" for i in range(4)], {"id": range(4), "value": cells})
    pd.testing.assert_series_equal(
        cohort.participants["value"], pd.Series(expected), check_dtype=False, check_names=False
    )


def test_a_code_for_missing_meets_no_condition(read):
    with pytest.warns(UserWarning, match="-999 was read as a code"):
        assert read(
            [f"sub-{i}" for i in range(4)],
            {"id": range(4), "age": [9, -999, 30, 12]},
            where="age<18",
        ).ids == ["0", "3"]


def test_mixed_units_are_refused(cohort):
    with pytest.raises(ValueError, match="numbers with units"):
        compare_groups(cohort.series, cohort.groups, confounds=["2 years", "18 months"] * 20)


@pytest.mark.filterwarnings("ignore:.*far from the table")
@pytest.mark.parametrize("value", [None, "note"])
def test_a_stray_far_cell(tmp_path, value):
    book = Workbook()
    for row in (["id", "group"], [1, "a"], [2, "b"]):
        book.active.append(row)
    book.active.cell(100_000, 16_384, value).style = "Good"
    book.save(tmp_path / "people.xlsx")
    assert read_participants(tmp_path / "people.xlsx", ["group"], None)[
        "Sheet"
    ].to_numpy().tolist() == [
        ["1", "a"],
        ["2", "b"],
    ]
