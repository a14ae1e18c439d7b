from functools import partial

import numpy as np
import pandas as pd
import pytest
from nilearn.connectome import ConnectivityMeasure, sym_matrix_to_vec
from numpy.testing import assert_allclose
from scipy.io import savemat

from jeek_connectome import (
    Connectomes,
    Covariance,
    JointKnowledgeConnectivity,
    load_cohort,
    load_results,
)
from jeek_connectome.cli import main
from jeek_connectome.numerics.edges import to_edges, to_matrix


@pytest.fixture(scope="module")
def matrices(cohort):
    """Singular, and with a signal in common, as real ones are."""
    return np.array(
        [
            np.corrcoef((x + 0.8 * x.mean(axis=1, keepdims=True) * 4)[:14].T)
            for x in cohort.series[17:23]
        ]
    )


@pytest.fixture
def table():
    return pd.DataFrame(
        {"id": [f"sub-{i}" for i in range(6)], "group": list("aaabbb"), "frames": range(14, 20)}
    )


def with_diagonal(matrix, value):
    return np.where(np.eye(len(matrix), dtype=bool), value, matrix)


def z(matrix, diagonal=np.inf):
    return with_diagonal(np.arctanh(with_diagonal(matrix, 0)), diagonal)


def ragged(path, matrix, offset):
    path.write_text(
        "\n".join(" ".join(map(str, row[: i + offset])) for i, row in enumerate(matrix))
    )


FILES = {
    "whole.txt": ("correlation", np.savetxt),
    "rounded.txt": ("correlation", lambda p, m: np.savetxt(p, m, "%.3f")),
    "upper.csv": ("correlation", lambda p, m: np.savetxt(p, np.triu(m), delimiter=",")),
    "lower.txt": ("correlation", lambda p, m: np.savetxt(p, np.tril(m, -1))),
    "blanks.txt": (
        "correlation",
        lambda p, m: np.savetxt(p, np.where(np.tri(16, k=-1), m, np.nan)),
    ),
    "spaced.csv": (
        "correlation",
        lambda p, m: p.write_text(
            pd.DataFrame(m)
            .add_prefix("r")
            .add_prefix("r", axis=0)
            .to_csv()
            .replace("\nr5,", "\n" + "," * 16 + "\nr5,")
        ),
    ),
    "ragged.txt": ("correlation", lambda p, m: ragged(p, m, 1)),
    "strict.txt": ("correlation", lambda p, m: ragged(p, m, 0)),
    "vector.txt": ("correlation", lambda p, m: np.savetxt(p, m[np.triu_indices(16, 1)])),
    "infinite.txt": ("fisher-z", lambda p, m: np.savetxt(p, z(m))),
    "zero.npy": ("fisher-z", lambda p, m: np.save(p, z(m, 0))),
    "conn.mat": (
        "fisher-z",
        lambda p, m: savemat(
            p,
            {
                "Z": np.c_[z(m, np.nan), np.ones(16)],
                "names": np.array([f"atlas.r{i}" for i in range(16)], object),
                "DOF": 9,
            },
        ),
    ),
    "scaled.txt": (
        "covariance",
        lambda p, m: np.savetxt(p, m * np.outer(*[np.arange(1, 17)] * 2), "%.5g"),
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_per_subject(matrices, table, tmp_path, name):
    kind, write = FILES[name]
    for subject, matrix in zip(table["id"], matrices, strict=True):
        write(tmp_path / f"{subject}_{name}", matrix)
    cohort = load_cohort(
        tmp_path, table[::-1], "group", matrices=kind, n_times="frames", lazy="u" in name
    )
    found = Connectomes(cohort.series)
    assert_allclose(found.covariances(), matrices[::-1], atol=6e-4)
    assert found.n_samples.tolist() == [19, 18, 17, 16, 15, 14]


def test_xcp_ds_matrices_by_name_with_a_missing_region(matrices, table, atlas, tmp_path):
    for subject, matrix in zip(table["id"], matrices, strict=True):
        frame = pd.DataFrame(matrix, atlas.names, atlas.names, copy=True)
        frame.iloc[3, :] = frame.iloc[:, 3] = np.nan if subject == "sub-0" else frame.iloc[3]
        frame.iloc[::-1, ::-1].to_csv(
            tmp_path / f"{subject}_stat-pearsoncorrelation_relmat.tsv",
            sep="\t",
            na_rep="n/a",
            index_label="Node",
        )
    with pytest.raises(ValueError, match="`matrices`"):
        load_cohort(tmp_path, table, "group", atlas)
    cohort = load_cohort(tmp_path, table, "group", atlas, matrices="correlation", n_times=14)
    assert_allclose(cohort.series[1].matrix, matrices[1])
    assert np.isnan(cohort.series[0].matrix).sum() == 31


STACKS = {
    "first.npy": np.save,
    "last.mat": lambda p, m: savemat(p, {"Mat": np.moveaxis(m, 0, 2)}),
    "nilearn.npy": lambda p, m: np.save(p, sym_matrix_to_vec(m)),
    "strict.txt": lambda p, m: np.savetxt(p, sym_matrix_to_vec(m, discard_diagonal=True)),
    "upper.csv": lambda p, m: pd.DataFrame(m[:, *np.triu_indices(16, 1)]).to_csv(p),
    "columns.npz": lambda p, m: np.savez(p, a=m.reshape(6, -1).T),
}


@pytest.mark.parametrize("name", STACKS)
def test_one_file_for_all(matrices, table, tmp_path, name):
    STACKS[name](tmp_path / name, matrices)
    read = partial(load_cohort, tmp_path / name, group="group", matrices="correlation", n_times=14)
    with pytest.raises(ValueError, match="`in_table_order=True`"):
        read(table)
    with pytest.raises(ValueError, match="6 matrices but the participants table has 5"):
        read(table[:5], in_table_order=True)
    cohort = read(table, in_table_order=True, where="frames>15")
    assert cohort.ids == table["id"][2:].tolist()
    assert_allclose([subject.matrix for subject in cohort.series], matrices[2:], atol=1e-12)


def test_vectors_with_ids_and_in_memory(matrices, table, tmp_path):
    vectors = sym_matrix_to_vec(matrices, discard_diagonal=True)
    pd.DataFrame(vectors, table["id"])[::-1].to_csv(tmp_path / "edges.csv")
    cohort = load_cohort(tmp_path / "edges.csv", table, "group", matrices="correlation", n_times=14)
    assert_allclose([subject.matrix for subject in cohort.series], matrices, atol=1e-12)
    for X in (np.arctanh(vectors), list(map(z, matrices))):
        assert_allclose(
            Connectomes(X, matrices="fisher-z", n_times=14).covariances(), matrices, atol=1e-12
        )
    with pytest.raises(ValueError, match="`triangle="):
        Connectomes(vectors / 100, matrices="correlation", n_times=14)


def partials(cohort):
    return ConnectivityMeasure(kind="partial correlation").fit_transform(
        [x + x.mean(axis=1, keepdims=True) * 3 for x in cohort.series[:6]]
    )


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m, _: [z(x, 1) for x in m], "Fisher's z"),
        (lambda m, _: np.where(m > 0.6, m, 0), "thresholded"),
        (
            lambda m, _: [
                with_diagonal(to_matrix(np.sort(to_edges(x))[::-1] * np.resize([1, -1], 120)), 1)
                for x in m
            ],
            "indefinite",
        ),
        (lambda _, cohort: partials(cohort), "partial correlations"),
    ],
)
def test_a_matrix_that_is_something_else(matrices, cohort, spoil, message):
    spoilt = spoil(matrices, cohort)
    with pytest.raises(ValueError, match=message):
        Connectomes(spoilt, matrices="correlation", n_times=140)
    with pytest.raises(ValueError, match=message):
        JointKnowledgeConnectivity().fit([Covariance(matrix, 140) for matrix in spoilt])


def test_the_wrong_kind_or_no_kind(matrices):
    for X, kind, message in (
        (2 * matrices, "correlation", "Is it covariance"),
        (matrices, "fisher-z", "as in correlations|indefinite"),
    ):
        with pytest.raises(ValueError, match=message):
            Connectomes(X, matrices=kind, n_times=14)
    with pytest.raises(ValueError, match="or a triangle"):
        Connectomes(np.triu(matrices))


@pytest.mark.slow
def test_a_study_and_its_predictions(on_disk, cohort, tmp_path, no_figures, capsys):
    assert main(on_disk) == 0
    expected = load_results(tmp_path / "out")
    for name, series in zip(cohort.ids, cohort.series, strict=True):
        np.save(tmp_path / "series" / name, z(np.corrcoef(series.T)))
    cohort.participants.assign(id=cohort.ids, frames=list(map(len, cohort.series))).to_csv(
        tmp_path / "people.csv"
    )
    assert main([*on_disk, "--overwrite", "--matrices", "fisher-z", "--n-times", "frames"]) == 0
    found = load_results(tmp_path / "out")
    assert_allclose(found.connectivity.precisions_, expected.connectivity.precisions_, atol=1e-6)
    for name in ("direct_edges", "total_edges"):
        pd.testing.assert_frame_equal(found.tables[name], expected.tables[name], atol=1e-4)
    assert (
        main(
            [
                "predict",
                str(tmp_path / "out"),
                str(tmp_path / "series"),
                "--out",
                str(tmp_path / "new.tsv"),
            ]
        )
        == 0
    )
    assert (pd.read_csv(tmp_path / "new.tsv", sep="\t")["predicted"] == cohort.groups).mean() > 0.9


@pytest.mark.filterwarnings("ignore:Constant or empty regions:jeek_connectome.JeekWarning")
def test_cobre(data):
    cohort = load_cohort(
        data / "cobre/COBRE_features.npz",
        data / "cobre/Target.csv",
        "Cat",
        matrices="correlation",
        n_times=150,
        in_table_order=True,
    )
    X = Connectomes(cohort.series)
    assert (cohort.ids[0], np.sum(cohort.groups == "1"), np.sum(~X.observed.all(axis=1))) == (
        "40000",
        72,
        5,
    )
    assert_allclose(X.measure(), np.load(data / "cobre/COBRE_features.npz")["a"], atol=1e-6)


@pytest.mark.filterwarnings("ignore::jeek_connectome.JeekWarning")
@pytest.mark.parametrize("kind", ["correlation", "values"])
@pytest.mark.parametrize("seed", range(16))
def test_a_named_triangle_is_placed_by_its_names(matrices, table, tmp_path, kind, seed):
    """Either triangle, in any order of the regions, without its empty row or column or both."""
    rng = np.random.default_rng(seed)
    n_regions = len(matrices[0])
    names = np.array([f"area {letter}" for letter in "abcdefghijklmnop"])
    order = rng.permutation(n_regions)
    first_row, last_column = [(1, -1), (1, None), (0, -1), (0, None)][seed % 4]
    blank = np.nan if seed % 8 < 4 else 0
    for subject, matrix in zip(table["id"], matrices, strict=True):
        frame = pd.DataFrame(matrix, names, names).iloc[order, order]
        frame = frame.where(np.tri(n_regions, k=-1, dtype=bool), blank)
        frame = frame.iloc[first_row:, :last_column]
        (frame if seed < 8 else frame.T).to_csv(tmp_path / f"{subject}.csv")
    atlas = pd.DataFrame({"name": names})
    cohort = load_cohort(tmp_path, table, "group", atlas, matrices=kind, n_times=14)
    assert_allclose(to_edges(np.asarray(cohort.series[2].matrix)), to_edges(matrices[2]), atol=1e-6)


@pytest.mark.filterwarnings("ignore::jeek_connectome.JeekWarning")
@pytest.mark.parametrize(("is_trimmed", "first_row"), [(True, 1), (True, 2), (False, 1)])
def test_numbers_that_are_one_apart_on_the_two_axes(
    matrices, table, tmp_path, is_trimmed, first_row
):
    for subject, matrix in zip(table["id"], matrices, strict=True):
        frame = pd.DataFrame(np.tril(matrix, -1)[1:, :-1] if is_trimmed else matrix)
        frame.index += first_row
        frame.columns += first_row - 1
        frame.to_csv(tmp_path / f"{subject}.csv")
    cohort = load_cohort(tmp_path, table, "group", matrices="values")
    assert_allclose(to_edges(np.asarray(cohort.series[2].matrix)), to_edges(matrices[2]), atol=1e-6)


@pytest.mark.parametrize("pattern", ["atlas.{name} (left)", "{number}. {name}", "{name}_mean"])
def test_names_with_a_prefix_or_a_numbering_are_the_atlass(matrices, table, tmp_path, pattern):
    names = [f"area {letter}" for letter in "abcdefghijklmnop"]
    written = [pattern.format(name=name, number=i) for i, name in enumerate(names[::-1], 1)]
    for subject, matrix in zip(table["id"], matrices, strict=True):
        pd.DataFrame(matrix[::-1, ::-1], written, written).to_csv(tmp_path / f"{subject}.csv")
    atlas = pd.DataFrame({"name": names})
    cohort = load_cohort(tmp_path, table, "group", atlas, matrices="correlation", n_times=14)
    assert_allclose(np.asarray(cohort.series[2].matrix), matrices[2], atol=1e-6)


@pytest.mark.filterwarnings("ignore::jeek_connectome.JeekWarning")
def test_a_trimmed_triangle_in_memory_is_placed_by_its_names(matrices, table):
    names = [f"area {letter}" for letter in "abcdefghijklmnop"]
    frames = [pd.DataFrame(np.tril(m, -1), names, names).iloc[1:, :-1] for m in matrices]
    cohort = load_cohort(frames, table, "group", matrices="values")
    assert cohort.atlas.names == names
    assert_allclose(to_edges(np.asarray(cohort.series[2].matrix)), to_edges(matrices[2]), atol=1e-6)


@pytest.mark.parametrize(("scale", "code"), [(1, -999), (1, 999), (100, -1)])
def test_a_code_for_missing_among_values_is_refused(matrices, table, scale, code):
    values = np.abs(matrices) if scale == 1 else np.rint(scale * np.abs(matrices))
    values[3, 0, 1] = values[3, 1, 0] = code
    with pytest.raises(ValueError, match=f"{code}, which looks like a code"):
        load_cohort(values, table, "group", matrices="values")


def test_a_count_of_999_is_a_count(matrices, table):
    counts = np.rint(100 * np.abs(matrices))
    counts[3, 0, 1] = counts[3, 1, 0] = 999
    assert load_cohort(counts, table, "group", matrices="values").series[3].matrix[0, 1] == 999


@pytest.mark.filterwarnings("ignore::jeek_connectome.JeekWarning")
@pytest.mark.parametrize("is_lower", [False, True])
@pytest.mark.parametrize("heading", [None, "{}", "V{}", "Var{}"])
def test_names_on_the_rows_alone_place_the_regions(matrices, table, tmp_path, heading, is_lower):
    names = [f"area {letter}" for letter in "abcdefghijklmnop"]
    header = heading is not None and [heading.format(i + 1) for i in range(16)]
    is_kept = np.tri(16, k=-1, dtype=bool) if is_lower else np.ones((16, 16), dtype=bool)
    for subject, matrix in zip(table["id"], matrices, strict=True):
        frame = pd.DataFrame(matrix[::-1, ::-1], names[::-1]).where(is_kept)
        frame.to_csv(tmp_path / f"{subject}.csv", header=header)
    cohort = load_cohort(tmp_path, table, "group", pd.DataFrame({"name": names}), matrices="values")
    assert_allclose(to_edges(np.asarray(cohort.series[2].matrix)), to_edges(matrices[2]), atol=1e-6)


@pytest.mark.parametrize("are_alike", [False, True])
def test_a_trimmed_triangle_whose_headings_were_changed(matrices, table, tmp_path, are_alike):
    names = [f"7Net-{letter}" for letter in "abcdefghijklmnop"]
    headings = [f"X7Net.{name[-1]}" if are_alike else name[-1] * 2 for name in names]
    for subject, matrix in zip(table["id"], matrices, strict=True):
        frame = pd.DataFrame(np.tril(matrix, -1), names, headings).iloc[1:, :-1]
        frame.to_csv(tmp_path / f"{subject}.csv")
    if are_alike:
        cohort = load_cohort(tmp_path, table, "group", matrices="values")
        assert_allclose(to_edges(cohort.series[2].matrix), to_edges(matrices[2]), atol=1e-6)
    else:
        with pytest.warns(UserWarning, match="long side was taken for its diagonal"):
            load_cohort(tmp_path, table, "group", matrices="values")
