"""Tables of edges and stacks of sessions: each scan gets its own matrix, or the reader stops."""

import h5py
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from jeek_connectome import Atlas, JeekWarning, load_cohort

pytestmark = pytest.mark.filterwarnings("ignore::jeek_connectome.JeekWarning")
REGIONS = ["L_PCC", "R_PCC", "mPFC", "L_Amy_1", "R_Amy_1"]
ATLAS = Atlas(REGIONS)
PEOPLE = ["007", "1.1", "1.10", "12345678901234567", "12345678901234568", "9"]
SCANS = pd.DataFrame([(x, v) for x in PEOPLE for v in ("pre", "post")], columns=["id", "visit"])
PAIRS = list(zip(*np.triu_indices(5, 1), strict=True))
_LOWER = np.tril(np.random.default_rng(0).integers(0, 900, (12, 5, 5)), -1)
TRUE = _LOWER + _LOWER.transpose(0, 2, 1) + np.eye(5)
TABLE = SCANS.assign(group=list("aabb") * 3).sample(frac=1, random_state=0)


def wide(name="{}__{}"):
    return SCANS.assign(**{name.format(REGIONS[a], REGIONS[b]): TRUE[:, a, b] for a, b in PAIRS})


def long(pairs=PAIRS):
    parts = [SCANS.assign(roi1=REGIONS[a], roi2=REGIONS[b], n=TRUE[:, a, b]) for a, b in pairs]
    return pd.concat(parts, ignore_index=True).sample(frac=1, random_state=1)


@pytest.fixture
def read(tmp_path):
    def load(edges, table=TABLE, group="group", atlas=ATLAS, name="edges.csv", **options):
        if isinstance(edges, pd.DataFrame):
            write = edges.to_excel if name.endswith("xlsx") else edges.to_csv
            write(tmp_path / name, index=False)
        return load_cohort(tmp_path / name, table, group, atlas, matrices="values", **options)

    return load


def assert_right(cohort, count=12):
    assert len(cohort) == count
    for scan, (_, row) in zip(cohort.series, cohort.scans.iterrows(), strict=True):
        place = 2 * PEOPLE.index(row["person"]) + (row["visit"] in ("post", "2"))
        assert_allclose(scan.matrix, TRUE[place])


@pytest.mark.parametrize("name", ["{}__{}", "fc_z_{}_{}", "{} to {}", "('{}', '{}')"])
def test_a_row_for_each_scan_with_text_anywhere(read, name):
    edges = wide(name).assign(mean_fd=0.1, scanner_id="Prisma, old").sample(frac=1, random_state=2)
    cohort = read(edges.sample(frac=1, axis=1, random_state=3))
    assert_right(cohort)
    assert set(cohort.participants["scanner_id"]) == {"Prisma, old"}


def test_numbered_edges_beside_labels(read):
    edges = SCANS.assign(**{f"edge{k + 1}": TRUE[:, a, b] for k, (a, b) in enumerate(PAIRS)})
    assert_right(read(edges.iloc[:, ::-1], triangle="upper"))


@pytest.mark.parametrize("make", [wide, long])
def test_the_edges_give_the_visits_or_the_whole_table(read, make, tmp_path):
    assert_right(read(make(), TABLE[["id", "group"]].drop_duplicates()[1:]), 10)
    assert_right(read(make(), where="visit=post"), 6)
    assert_right(read(make(), name="edges.xlsx"))
    assert_right(read(make().merge(TABLE), tmp_path / "edges.csv"))


def test_any_shared_column_tells_scans_apart(read):
    edges, table = (frame.rename(columns={"visit": "task"}) for frame in (wide(), TABLE))
    cohort = read(edges, table, "task")
    assert_allclose([scan.matrix for scan in cohort.series], TRUE[TABLE.index])


def test_a_table_for_each_group(tmp_path):
    wide()[:4].to_csv(tmp_path / "a.csv", index=False)
    long()[~long()["id"].isin(PEOPLE[:2])].to_csv(tmp_path / "b.csv", index=False)
    assert_right(load_cohort(tmp_path, TABLE, "group", ATLAS, matrices="values"))


@pytest.mark.parametrize("pairs", [PAIRS, list(np.ndindex(5, 5))])
def test_a_row_for_each_edge(read, pairs):
    edges = long(pairs).assign(age=lambda t: t["id"].map(PEOPLE.index) + (t["visit"] == "post") / 2)
    edges["distance"] = edges["roi1"].str.len() * edges["roi2"].str.len()
    assert_right(cohort := read(edges))
    assert "not used: distance" in " ".join(cohort.notes)
    assert sorted(cohort.participants["age"]) == list(np.arange(12) / 2)


def test_other_long_forms(read, tmp_path):
    edges = long()
    assert_right(read(edges.assign(edge=edges.pop("roi1") + "--" + edges.pop("roi2"))))
    numbered = long().replace(dict(zip(REGIONS, "12345", strict=True)))
    assert_right(read(numbered.rename(columns={"roi1": "source", "roi2": "target"})))
    first = (
        long().query("visit == 'pre'").assign(id=lambda t: "s" + t["id"].map(PEOPLE.index).map(str))
    )
    by_column = first.pivot(index=["roi1", "roi2"], columns="id", values="n").reset_index()
    assert_allclose([scan.matrix for scan in read(by_column, None, None).series], TRUE[::2])
    (tmp_path / "each").mkdir()
    for name, rows in first.groupby("id"):
        rows[["roi1", "roi2", "n"]].to_csv(tmp_path / f"each/{name}.csv", index=False)
    assert_allclose([x.matrix for x in read(None, None, None, name="each").series], TRUE[::2])


def test_several_measures_need_a_choice(read):
    edges = long().assign(p=np.random.default_rng(0).random(120))
    with pytest.raises(ValueError, match=r"'n', 'p'. Name it with `variable`"):
        read(edges)
    assert_right(read(edges, variable="N"))


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        (long()[1:], "no finite value"),
        (pd.concat([long(), long()[:1]]), "of one scan"),
        (long().drop(columns="visit"), "of one scan"),
        (pd.concat([wide(), wide()[:1]]), "007, pre more than once"),
        (wide().drop(columns="L_PCC__mPFC"), "name every pair"),
        (wide().assign(L_PCC__mPFC="3.493").map(str).replace(r"\.0$", "", regex=True), "thousands"),
        (wide().drop(columns=["id", "visit"]).assign(row=range(1, 13)), "in_table_order"),
        (wide().assign(group="a"), "the group 'b' and 'a'"),
    ],
)
def test_what_is_unclear_is_refused(read, edges, message):
    with pytest.raises(ValueError, match=message):
        read(edges)


@pytest.mark.parametrize("axes", [(0, 1, 2, 3), (1, 0, 2, 3), (2, 3, 0, 1), (2, 3, 1, 0)])
def test_a_stack_with_sessions(read, tmp_path, axes):
    stack = TRUE.reshape(6, 2, 5, 5).copy()
    stack[3, 1] = np.nan
    np.save(tmp_path / "all.npy", stack.transpose(axes))
    table = TABLE.loc[np.arange(12) ^ 1]  # the later visit is listed first
    assert_right(read(None, table, name="all.npy", in_table_order=True), 11)
    assert_right(read(None, table[::2][["id", "group"]], name="all.npy", in_table_order=True), 11)
    with pytest.raises(ValueError, match="in_table_order"):
        read(None, name="all.npy")
    with pytest.raises(ValueError, match="`visit_order`"):
        read(None, table.replace({"pre": "x", "post": "y"}), name="all.npy", in_table_order=True)
    np.savez(
        tmp_path / "all.npz", fc=stack[:, ::-1].transpose(axes), ids=PEOPLE, visits=["post", "pre"]
    )
    assert_right(cohort := read(None, name="all.npz"), 11)
    listed = cohort.scans.assign(group="a")
    assert_right(read(None, listed, name="all.npz", files="file"), 11)


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file[f"rest/{name}"] = values


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("ending", "save"),
    [
        ("mat", savemat),
        ("mat", lambda path, arrays: savemat(path, {"rest": arrays})),
        ("npz", lambda path, arrays: np.savez(path, **arrays)),
        ("h5", save_hdf5),
    ],
)
def test_a_variable_is_chosen(tmp_path, ending, save, lazy):
    series = np.random.default_rng(0).normal(size=(2, 2, 30, 5))
    (folder := tmp_path / "data").mkdir()
    (folder / "terms.txt").write_text("For research.")
    for i, (raw, clean) in enumerate(series):
        save(folder / f"sub-{i}.{ending}", {"raw": raw, "clean": clean, "sc": TRUE[i]})
    options = {"participants": pd.DataFrame({"id": [0, 1]}), "lazy": lazy, "work_dir": tmp_path}
    with pytest.raises(ValueError, match=r"holds 3 arrays.*`variable`"):
        load_cohort(folder, **options)
    with pytest.raises(ValueError, match=r"no array called 'fc'.*clean"):
        load_cohort(folder, variable="fc", **options)
    for k, name in enumerate(["raw", "clean"]):
        cohort = load_cohort(folder, variable=name, **options)
        assert_allclose(list(map(np.asarray, cohort.series)), series[:, k])
    cohort = load_cohort(folder, variable="sc", matrices="values", **options)
    assert_allclose([np.asarray(scan.matrix) for scan in cohort.series], TRUE[:2])
    assert cohort.reading["variable"] == "sc"


def test_the_matrix_files_of_afni_and_conn(tmp_path):
    r = np.corrcoef(np.random.default_rng(0).normal(size=(5, 40)))
    z = np.arctanh(r * (1 - np.eye(5)))
    with (tmp_path / "sub-1_000.netcc").open("w") as file:
        file.write("# 5  # Number of network ROIs\n# 2  # Number of netcc matrices\n")
        file.write(f"# WITH_ROI_LABELS\n{' '.join(REGIONS[::-1])}\n1 2 3 4 5\n")
        np.savetxt(file, r[::-1, ::-1], header="CC")
        np.savetxt(file, z[::-1, ::-1], header="FZ")
    nib.Nifti1Image(z[:, :, None], np.eye(4)).to_filename(tmp_path / "sub-2.mtx.nii")
    cohort = load_cohort(tmp_path, atlas=ATLAS, matrices="fisher-z", n_times=40)
    assert_allclose([scan.matrix for scan in cohort.series], [r, r])
    np.savetxt(tmp_path / "coded.txt", np.vstack([np.arange(5), np.arange(5), r]))
    for name in ("sub-1_000.netcc", "coded.txt"):
        with pytest.raises(ValueError, match="not a series"):
            load_cohort(tmp_path, pd.DataFrame({"id": [1], "file": [name]}), files="file")


def test_codes_around_counts_are_no_region(tmp_path):
    codes = [310, 45, 220, 150, 600]
    pd.DataFrame(TRUE[0].astype(int), codes, codes).to_csv(tmp_path / "sub-1.csv")
    cohort = load_cohort(tmp_path, atlas=Atlas(REGIONS, codes=codes), matrices="values")
    assert_allclose(cohort.series[0].matrix, TRUE[0])


def test_points_that_mark_thousands_are_refused(tmp_path):
    np.savetxt(tmp_path / "sub-1.csv", TRUE[0] / 100 + 1, "%.3f", ";")
    assert load_cohort(tmp_path, matrices="values").series[0].matrix[1, 0] < 11
    rows = (
        ";".join(f"{int(x) * (1 + 9 * int(x % 2)):,}".replace(",", ".") for x in row)
        for row in TRUE[0]
    )
    (tmp_path / "sub-1.csv").write_text("\n".join(rows))
    with pytest.raises(ValueError, match="thousands"):
        load_cohort(tmp_path, matrices="values")


def test_a_format_that_is_not_read_is_named(tmp_path):
    for i in range(3):
        (tmp_path / f"sub-{i}.rds").write_bytes(b"x")
    with pytest.warns(UserWarning, match="3 files that end in '.rds'"), pytest.raises(ValueError):
        load_cohort(tmp_path)


@pytest.mark.parametrize("group", "ab")
@pytest.mark.parametrize("name", ["edges.mat", "edges.h5"])
def test_labels_come_from_the_chosen_group(read, tmp_path, name, group):
    def part(scans, regions):
        names = {"subject_ids": SCANS["id"][scans], "visits": SCANS["visit"][scans]}
        names["roi_names"] = np.array(REGIONS)[regions]
        labels = {
            key: np.array(list(map(str, words)), dtype=object) for key, words in names.items()
        }
        return labels | {"sc": TRUE[np.ix_(scans, regions, regions)]}

    rng = np.random.default_rng(0)
    parts = {key: part(rng.permutation(12), rng.permutation(5)) for key in "ab"}
    if name.endswith("mat"):
        savemat(tmp_path / name, parts)
    else:
        with h5py.File(tmp_path / name, "w") as file:
            file.update({f"{key}/{k}": v for key in parts for k, v in parts[key].items()})
    assert_right(read(None, name=name, variable=f"{group}/sc"))


def test_names_that_were_not_used_are_said(read, tmp_path):
    savemat(tmp_path / "edges.mat", {"sc": TRUE, "who": np.array(list("abcdefghijkl"), object)})
    with pytest.warns(JeekWarning, match="edges.mat has names in 'who' that were not used"):
        read(None, name="edges.mat", in_table_order=True)


def test_names_that_are_joined_by_newlines(tmp_path):
    names = np.frombuffer("\n".join([*REGIONS[::-1], ""]).encode(), np.uint8)
    for i in range(2):
        savemat(tmp_path / f"sub-{i}.mat", {"connectivity": TRUE[i, ::-1, ::-1], "name": names})
    assert_allclose(load_cohort(tmp_path, atlas=ATLAS, matrices="values").series[1].matrix, TRUE[1])


@pytest.mark.parametrize("heading", ["sub-{:02d}", "{:03d}", "X{:03d}"])
def test_a_column_for_each_subject(read, heading):
    ids = [heading.format(i + 21) for i in range(6)]
    rows = [[REGIONS[a], REGIONS[b], *TRUE[:6, a, b]] for a, b in PAIRS]
    table = pd.DataFrame({"id": [name.lstrip("X") for name in ids], "group": list("ab") * 3})
    cohort = read(pd.DataFrame(rows, columns=["roi1", "roi2", *ids]), table)
    assert_allclose([scan.matrix for scan in cohort.series], TRUE[:6])


def test_what_splits_a_visit_is_named(read):
    bands = pd.concat([long().assign(band=band) for band in ("alpha", "beta")])
    with pytest.warns(JeekWarning, match="several matrices, which differ in band"):
        read(bands.assign(n=bands["n"] + (bands["band"] == "beta")))


def test_whole_numbers_in_the_first_row_are_values(tmp_path):
    matrix = TRUE[0] / 7
    matrix[0] = matrix[:, 0] = range(5)
    for i in range(2):
        np.savetxt(tmp_path / f"sub-{i}.csv", matrix, "%g", ",")
    assert load_cohort(tmp_path, matrices="values").series[0].matrix[0].tolist() == [1, 1, 2, 3, 4]


@pytest.mark.parametrize("make", [wide, long])
def test_a_comma_between_thousands(read, make):
    edges = make().map(lambda x: f"{x * 3:,.0f}" if isinstance(x, float) else x)
    cohort = read(edges, SCANS, None)
    first, second = np.triu_indices(5, 1)
    found = [scan.matrix[first, second] for scan in cohort.series]
    assert_allclose(found, 3 * TRUE[:, first, second])
    assert "taken to mark thousands" in " ".join(cohort.notes)


@pytest.mark.parametrize("make", [wide, long])
def test_titles_footnotes_and_joined_files(read, make, tmp_path):
    header, *rows = make().to_csv(index=False).splitlines()
    lines = ["Edges, by region", "", header, *rows[:5], header, "Later", *rows[5:], "Note. L, left"]
    (tmp_path / "edges.csv").write_text("\n".join(lines))
    cohort = read(None)
    assert_right(cohort)
    assert "not used: 'Edges by region', 'Note. L left', 'Later'" in " ".join(cohort.notes)


@pytest.mark.parametrize("name", ["edges.csv", "edges.xlsx"])
def test_a_header_without_rows_is_not_called_damaged(read, name):
    with pytest.raises(ValueError, match="has a header but no rows"):
        read(wide()[:0], name=name)


def test_vectors_headed_by_their_positions(read):
    vectors = pd.DataFrame(np.array([TRUE[:, a, b] for a, b in PAIRS]).T)
    assert_right(read(SCANS.join(vectors), triangle="upper"))
    assert_right(read(vectors.join(SCANS), triangle="upper"))


@pytest.mark.parametrize("prefix", ["", "X"])
def test_melted_matrices(read, prefix):
    names = [f"7{name}" for name in REGIONS]
    parts = []
    for matrix, (person, visit) in zip(TRUE, SCANS.to_numpy(), strict=True):
        square = pd.DataFrame(matrix, names, [prefix + name for name in names])
        parts.append(square.reset_index().melt("index").assign(id=person, visit=visit))
    assert_right(read(pd.concat(parts), atlas=Atlas(names)))


def test_the_letter_that_r_puts_before_a_digit(read, tmp_path):
    names = [f"7{name}" for name in REGIONS]
    assert_right(read(wide("X7{}__7{}"), atlas=Atlas(names)))
    square = pd.DataFrame(TRUE[0], names, [f"x{name}" for name in names])
    square.iloc[::-1].to_csv(tmp_path / "sub-1.csv")
    cohort = read(None, None, None, Atlas(names), name="sub-1.csv")
    assert_allclose(cohort.series[0].matrix, TRUE[0])


@pytest.mark.parametrize("n_subjects", [3, 12])
def test_a_column_for_each_subject_beside_the_edges_own(read, n_subjects):
    ids = [f"sub-{i:02d}" for i in range(n_subjects)]
    rows = [[REGIONS[a], REGIONS[b], a + b / 9, "dk", *TRUE[:n_subjects, a, b]] for a, b in PAIRS]
    edges = pd.DataFrame(rows, columns=["roi1", "roi2", "distance", "atlas", *ids])
    cohort = read(edges, None, None)
    assert_allclose([scan.matrix for scan in cohort.series], TRUE[:n_subjects])
    assert "not used: distance, atlas" in " ".join(cohort.notes)


def test_too_many_regions_are_refused_before_they_are_allocated(read):
    ring = np.arange(20_001)[::-1]
    with pytest.raises(ValueError, match="20,001 regions"):
        read(pd.DataFrame({"roi1": ring, "roi2": np.roll(ring, 1), "n": ring / 7}), None, None)


def with_ids(ids):
    """The first scans under these ids, and a table of the people sub-1 to sub-6."""
    edges = wide().drop(columns="visit")[: len(ids)].assign(id=ids)
    return edges, pd.DataFrame({"id": [f"sub-{i}" for i in range(1, 7)], "group": list("ab") * 3})


def test_rows_that_are_a_subjects_runs_are_averaged(read):
    cohort = read(*with_ids([f"sub-{i}_run-{run}" for i in range(1, 7) for run in (1, 2)]))
    assert_allclose([scan.matrix for scan in cohort.series], (TRUE[::2] + TRUE[1::2]) / 2)


@pytest.mark.parametrize(
    ("others", "message"), [(["sub_1"], "differ only in spelling"), (["", ""], "an empty id")]
)
def test_rows_whose_ids_do_not_tell_them_apart_are_refused(read, others, message):
    with pytest.raises(ValueError, match=message):
        read(*with_ids([*(f"sub-{i}" for i in range(1, 7)), *others]))
