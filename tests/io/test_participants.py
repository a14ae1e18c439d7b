import io

import numpy as np
import pandas as pd
import pytest

from jeek_connectome import load_cohort
from jeek_connectome.utils.notices import Code, code_of

CLEAN = (
    "id,dx,age,site\nsub-1,Control,8.5,Zürich\nsub-10,ADHD,n/a,Genève\nsub-044,Control,12,Zürich\n"
)


@pytest.fixture
def read(tmp_path):
    def load(content, names=("sub-1", "sub-10", "sub-044"), **options):
        """Each file's first value is its position in `names`, plus a half."""
        for i, name in enumerate(names):
            (tmp_path / name).parent.mkdir(exist_ok=True)
            np.save(tmp_path / name, i + 0.5 + np.arange(12.0).reshape(4, 3))
        table = tmp_path / ("people.xlsx" if content[:2] == b"PK" else "people.csv")
        table.write_bytes(content.encode() if isinstance(content, str) else content)
        cohort = load_cohort(tmp_path, table, "dx", **options)
        cohort.files = [names[int(series[0, 0])] for series in cohort.series]
        return cohort

    return load


def workbook():
    content = io.BytesIO()
    with pd.ExcelWriter(content) as writer:
        pd.DataFrame({"Read me": ["first"]}).to_excel(writer, sheet_name="Notes")
        pd.read_csv(io.StringIO(CLEAN)).to_excel(writer, startrow=2, startcol=1, index=False)
    return content.getvalue()


@pytest.mark.filterwarnings("ignore:people.csv is not Unicode")
@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace(",", ";").replace("8.5", "8,5").replace("\n", "\r\n"),
        CLEAN.replace(",", "\t").replace("n/a", "-9999"),
        "Our study, spring 2020\n\n" + CLEAN.replace("\nsub-10", "\n,,,\nsub-10") + "\n\n",
        CLEAN.replace(",", " , ").replace("Control , 12", "control  , 12").replace("dx", "DX"),
        CLEAN.replace("sub-044", "44.0").replace("sub-10", "010").replace("sub-1", "1"),
        CLEAN + "SUB-01,control,8.50,Zürich\n",
        pd.read_csv(io.StringIO(CLEAN)).to_csv(),
        workbook(),
    ],
    ids=range(13),
)
def test_tables_as_people_save_them(read, content):
    cohort = read(content)
    assert cohort.files == ["sub-1", "sub-10", "sub-044"]
    assert cohort.groups.tolist() == ["Control", "ADHD", "Control"]
    assert cohort.participants["site"].tolist() == ["Zürich", "Genève", "Zürich"]
    np.testing.assert_array_equal(cohort.participants["age"], [8.5, np.nan, 12])


def test_another_code_page_is_named_or_given(read):
    content = CLEAN.replace("Genève", "Москва").replace("Zürich", "Казань").encode("cp1251")
    with pytest.warns(UserWarning, match="not Unicode"):
        read(content)
    assert read(content, encoding="cp1251").participants["site"][1] == "Москва"


def test_everyone_left_out_has_a_reason(read):
    rows = "id,dx,age\n1,a,9\n2,b,9\n3,c,9\n4,a,30\n5,,9\n6,a,9\n"
    cohort = read(
        rows, [f"sub-{i}" for i in (1, 2, 3, 4, 5, 10)], groups=["A", "b"], where="age<18"
    )
    assert cohort.files == ["sub-1", "sub-2"]
    assert cohort.excluded == {
        "3": "its group was not selected",
        "4": "does not meet age<18",
        "5": "has no value for dx",
        "6": "has no series file",
        "sub-10": "is not in the participants table",
    }
    codes = {subject: code_of(reason) for subject, reason in cohort.excluded.items()}
    assert [subject for subject, code in codes.items() if code is Code.NOT_FOUND] == ["6"]


def test_numbers_that_are_not_ids(read):
    names = ["UM_1_0050272_rois_cc200", "UM_2_0050003_rois_cc200", "NYU_0050200_rois_cc200"]
    cohort = read("row,SUB_ID,dx\n1,50003.0,a\n2,50200,b\n200,50272,b\n", names, id_column="sub_id")
    assert cohort.files == [names[1], names[2], names[0]]


def test_two_possible_matchings_need_an_id(read):
    rows, names = "scan,number,dx\n1,2,a\n2,3,b\n3,1,b\n", ["sub-1", "sub-2", "sub-3"]
    with pytest.raises(ValueError, match=r"'scan' and 'number'.*`id_column`"):
        read(rows, names)
    assert read(rows, names, id_column="number").files == ["sub-2", "sub-3", "sub-1"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN + "sub-10,Control,n/a,Genève\n", {}, "lines 3 and 5.*'ADHD' and 'Control'"),
        (CLEAN.replace("dx", "diagnosis"), {}, "no column 'dx'. Its columns: id, diagnosis"),
        (CLEAN.replace("ADHD,", ""), {}, "line 3 has 3 values"),
        (CLEAN.replace("ADHD", '"ADHD'), {}, "line 3"),
        (CLEAN.replace("sub-", "x"), {}, "No id"),
        ("", {}, "is empty"),
        (CLEAN, {"groups": ["ASD"]}, "no value 'ASD'. It has ADHD, Control"),
        (CLEAN, {"where": "site>3"}, "compares numbers"),
        (CLEAN, {"where": "age"}, "Cannot read the condition"),
    ],
)
def test_bad_tables(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_two_subjects_with_one_number_are_not_merged(read):
    with pytest.raises(ValueError, match="not runs of one kind"):
        read("id,dx\n1,a\n2,b\n", ["patients/1", "controls/1", "controls/2"])


def test_headings_that_repeat_take_the_one_that_spans_them(read):
    header = ",,Baseline,,Week 8,\nid,dx,HAMD,BDI,HAMD,BDI\n"
    table = read(header + "sub-1,a,1,2,3,4\nsub-10,b,5,6,7,8\nsub-044,a,9,10,11,12\n").participants
    assert table["Baseline BDI"].tolist() == [2, 6, 10]
    assert table["Week 8 HAMD"].tolist() == [3, 7, 11]


def test_a_footnote_with_a_comma_is_no_row(read):
    cohort = read(CLEAN + "\nNote. M = male, F = female\n")
    assert (len(cohort), cohort.not_found) == (3, [])


def test_a_raised_digit_does_not_join_its_number(read):
    ages = read(CLEAN.replace("12", "2\u00b9")).participants["age"]
    assert ages.iloc[2] == "2\u00b9"
