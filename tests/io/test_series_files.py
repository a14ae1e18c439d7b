import gzip
import pickle
import zipfile
from dataclasses import replace

import h5py
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from conftest import IS_WINE, unavailable
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.io import savemat

from jeek_connectome import JointKnowledgeConnectivity, load_atlas, load_cohort
from jeek_connectome.io import files


def write_cifti(path, frame):
    models = [
        nib.cifti2.BrainModelAxis.from_surface([i], 99, "CortexLeft") for i in range(frame.shape[1])
    ]
    parcels = nib.cifti2.ParcelsAxis.from_brain_models(
        list(zip(frame.columns, models, strict=True))
    )
    nib.Cifti2Image(
        frame.to_numpy(), (nib.cifti2.SeriesAxis(0, 2, len(frame)), parcels)
    ).to_filename(path)


def write_matlab_73(path, frame):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("ts", data=frame.to_numpy().T).attrs["MATLAB_class"] = np.bytes_(
            "double"
        )
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_conn(path, frame):
    signals = {"Grey Matter": frame.iloc[:, :1], "CSF": frame.iloc[:, :5]}
    signals |= {f"atlas.{name}": frame[[name]] for name in shuffled(frame)}
    data, names = np.empty((2, 1, len(signals)), object)
    for k, (name, values) in enumerate(signals.items()):
        data[0, k], names[0, k] = values.to_numpy(), name
    savemat(path, {"data": data, "names": names})


def write_roistats(path, frame):
    table = pd.concat(
        [numbered(frame, "Mean_{}  ", 1), numbered(frame, "NZcount_{}", 1) * 0 + 9], axis=1
    )
    table.index = pd.MultiIndex.from_product(
        [["errts+tlrc"], [f"{i}[#{i}]" for i in table.index]], names=["File", "Sub-brick"]
    )
    table.to_csv(path, sep="\t")


def ending_lines(text, ending):
    return "".join(line + ending for line in text.splitlines())


def shuffled(frame):
    return frame.sample(frac=1, axis=1, random_state=len(frame))


def numbered(frame, pattern="{}", start=0):
    return frame.set_axis([pattern.format(i + start) for i in range(frame.shape[1])], axis=1)


BARE, TABS = {"header": False, "index": False}, {"sep": "\t", "index": False}
FORMS = {
    "{}.npy": lambda p, f: np.save(p, f),
    "{}_turned.npy": lambda p, f: np.save(p, f.T),
    "{}.npz": lambda p, f: np.savez_compressed(p, timeseries=f, tr=2),
    "ROISignals_{}.mat": lambda p, f: savemat(p, {"ROISignals": f.to_numpy(), "other": np.eye(2)}),
    "{}_hdf5.mat": write_matlab_73,
    "ROI_{}_Condition000.mat": write_conn,
    "{}_stats.1D": write_roistats,
    "{}_000.netts": lambda p, f: np.savetxt(p, f.T, delimiter="\t"),
    "{}_001.netts": lambda p, f: shuffled(numbered(f, start=1)).T.to_csv(p, sep="\t", header=False),
    "{}_margin.csv": lambda p, f: p.write_text(
        "".join(f",{x}" for x in f.to_csv(**BARE).splitlines(True))
    ),
    "{}.ptseries.nii": lambda p, f: write_cifti(p, shuffled(f)),
    "{}.txt": lambda p, f: np.savetxt(p, f, header="written by a script"),
    "{}_matlab.txt": lambda p, f: np.savetxt(p, f, "%26.16e", ""),
    "{}_remark.txt": lambda p, f: np.savetxt(
        p, shuffled(f), delimiter=",", header=",".join(shuffled(f))
    ),
    "site_{}_rois_x.1D": lambda p, f: shuffled(numbered(f, "#{}", 1)).to_csv(p, **TABS),
    "{}.CSV": lambda p, f: f.to_csv(p, **BARE),
    "{}.tsv.gz": lambda p, f: shuffled(f).to_csv(p, **TABS),
    "{}_pandas.csv": lambda p, f: numbered(f).to_csv(p),
    "{}_pandas_shuffled.csv": lambda p, f: shuffled(numbered(f)).to_csv(p),
    "{}_pandas_turned.csv": lambda p, f: numbered(f).T.to_csv(p),
    "{}_from_one.csv": lambda p, f: numbered(f, start=1).to_csv(p, index=False),
    "{}_index.csv": lambda p, f: f.to_csv(p, header=False),
    "{}_clock.csv": lambda p, f: f.set_axis(0.72 * f.index).to_csv(p, index_label="seconds"),
    "{}_r.txt": lambda p, f: shuffled(f).to_csv(p, sep=" ", index_label=False),
    "{}_names_down.csv": lambda p, f: shuffled(f).T.to_csv(p, header=False),
    "{}_names_down_counted.csv": lambda p, f: shuffled(f).T.to_csv(p, index_label="region"),
    "{}_foreign.csv": lambda p, f: numbered(f, "V{}", 1).to_csv(p, index=False),
    "{}_foreign_shuffled.csv": lambda p, f: shuffled(numbered(f, "ROI_{}")).to_csv(p, index=False),
    "{}_excel.csv": lambda p, f: f.rename(columns=str.upper).to_csv(
        p, sep=";", decimal=",", encoding="utf-16", index=False
    ),
    "{}_title.csv": lambda p, f: p.write_text(
        "My series\n\n" + ending_lines(f.to_csv(index=False), ",\r\n")
    ),
    "{}_trailing.tsv": lambda p, f: p.write_text(ending_lines(f.to_csv(sep="\t", **BARE), "\t\n")),
    "{}_censored.tsv": lambda p, f: f.reindex([-1, *f.index]).to_csv(p, na_rep="n/a", **TABS),
    "{}/timeseries.csv": lambda p, f: f.T.to_csv(p, **BARE),
    "{0}/func/{0}_task-rest_seg-x_stat-mean_timeseries.tsv": lambda p, f: f.to_csv(p, **TABS),
}


@pytest.mark.filterwarnings("ignore:The files")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("lazy", [False, True])
def test_every_form_gives_the_same_networks(cohort, form, lazy, tmp_path):
    ids, groups, series = cohort.ids[17:23], cohort.groups[17:23], cohort.series[17:23]
    series[0] = series[0][:16]  # square
    for name, values in zip(ids, series, strict=True):
        path = tmp_path / form.format(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        FORMS[form](path, pd.DataFrame(values, columns=cohort.atlas.names))
    table = pd.DataFrame({"id": ids, "dx": groups})[::-1]
    read = load_cohort(tmp_path, table, "dx", cohort.atlas, lazy=lazy)
    assert read.ids == ids[::-1]
    model = JointKnowledgeConnectivity(cohort.atlas)
    expected = model.fit(series, groups).precisions_
    assert_allclose(model.fit(read.series, read.groups).precisions_, expected, atol=1e-10)


@pytest.fixture
def frame(cohort):
    return pd.DataFrame(cohort.series[0], columns=cohort.atlas.names)


@pytest.mark.parametrize(
    "rename", [lambda f: f, lambda f: numbered(f, "#{}", 1), numbered, lambda f: numbered(f, "V{}")]
)
@pytest.mark.parametrize("with_atlas", [True, False])
@pytest.mark.filterwarnings(
    "ignore:These subjects' files hold the same data:jeek_connectome.JeekWarning",
    "ignore:The files' region names:jeek_connectome.JeekWarning",
    "ignore:Without an atlas:jeek_connectome.JeekWarning",
)
def test_an_absent_column_keeps_its_place(frame, atlas, rename, with_atlas, tmp_path):
    named = rename(frame)
    named.to_csv(tmp_path / "sub-1.csv", index=False)
    named.to_csv(tmp_path / "sub-2.csv", index=False)
    named.drop(columns=named.columns[[0, 5]]).to_csv(tmp_path / "sub-3.csv", index=False)
    series = load_cohort(tmp_path, atlas=atlas if with_atlas else None).series[2]
    assert_allclose(series, np.where(np.isin(range(16), [0, 5]), np.nan, frame))


def test_orientation_is_never_guessed(frame, atlas, tmp_path):
    np.save(tmp_path / "sub-1.npy", frame[:16])
    with pytest.raises(ValueError, match="`orientation="):
        load_cohort(tmp_path, atlas=atlas)
    with pytest.warns(UserWarning, match="rows were read as"):
        assert_array_equal(
            load_cohort(tmp_path, atlas=atlas, orientation="regions-by-time").series[0],
            frame[:16].T,
        )
    for i, length in enumerate((16, 50, 60), 1):
        np.save(tmp_path / f"sub-{i}.npy", frame.iloc[:length, :12])
    with pytest.raises(ValueError, match="3 of 3 files"):
        load_cohort(tmp_path, atlas=atlas, skip_bad=True)


@pytest.mark.parametrize("header", [True, False])
def test_dosenbachs_stray_column_is_dropped(header, tmp_path):
    values = np.random.default_rng(0).normal(size=(30, 161))
    names = "\t".join(f"#{code}" for code in [*range(1, 161), 223]) if header else ""
    np.savetxt(tmp_path / "a_1.1D", values, delimiter="\t", header=names, comments="")
    with pytest.warns(UserWarning, match="#223"):
        assert_array_equal(load_cohort(tmp_path, atlas="dosenbach160").series[0], values[:, :160])
    with pytest.raises(ValueError, match="atlas 'cc200'"):
        load_cohort(tmp_path, atlas="cc200")


def test_runs_are_pooled_and_variants_are_not(frame, atlas, tmp_path):
    runs = {"_run-1": frame[:50], "_run-2": 100 + 9 * frame[50:], "": frame}
    for run, values in runs.items():
        values.to_csv(tmp_path / f"sub-1_task-rest{run}_desc-a_timeseries.tsv", **TABS)
        write_cifti(
            tmp_path / f"sub-1_task-rest{run}_den-91k_desc-a_timeseries.ptseries.nii", values
        )
    frame.corr().to_csv(tmp_path / "sub-1_task-rest_desc-a_relmat.tsv")
    frame.to_csv(tmp_path / "sub-1_task-rest_desc-ab_timeseries.tsv", **TABS)
    with pytest.raises(ValueError, match=r"mix desc-a, desc-ab.*`match="):
        load_cohort(tmp_path, atlas=atlas)
    with pytest.warns(UserWarning, match="several runs"):
        (series,) = load_cohort(f"{tmp_path}/*", atlas=atlas, match="desc-a").series
    assert_allclose(
        series, np.vstack([stats.zscore(frame[:50]), stats.zscore(frame[50:])]), atol=1e-12
    )


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_all_bad_files_are_named_at_once(frame, atlas, tmp_path):
    text = frame[:20].to_csv(index=False)
    lines = text.splitlines(keepends=True)
    cases = {
        "sub-1.csv": (text[:-200], "line 21 has"),
        "sub-2.csv": ("", "is empty"),
        "sub-3.csv": ("".join([*lines[:4], "1," + lines[4], *lines[5:]]), "line 5 has 17 values"),
        "sub-4.csv": (text.replace(lines[1].split(",")[2], "oops"), "line 2 has 'oops'"),
        "sub-5.csv": (text.replace(lines[3].split(",")[2], "inf"), "infinite value"),
        "sub-6.csv": (lines[0], "no rows of numbers"),
        "sub-7.csv": (frame.corr().to_csv(), "symmetric matrix"),
        "sub-8.csv.gz": (gzip.compress(text.encode())[:-50], "cut short"),
        "sub-9.npy": (pickle.dumps(Trap(tmp_path / "sprung")), "magic"),
        "sub-12.csv": (text.replace(lines[5].split(",")[0], "#REF!"), "line 6 has '#REF!'"),
        "sub-13.tsv": (
            text.replace(",", "\t").replace(lines[2].split(",")[1], "1,234"),
            "comma in a number",
        ),
        "sub-10.mat": ("not MATLAB" * 20, ""),
    }
    for name, (content, _) in cases.items():
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    np.save(tmp_path / "sub-11.npy", np.array([[Trap(tmp_path / "sprung")]]))
    cases["sub-11.npy"] = (None, "pickled")
    (tmp_path / "sub-20.csv").write_text(text)
    with pytest.raises(ValueError, match="13 of 14 files") as error:
        load_cohort(tmp_path, atlas=atlas)
    for name, (_, reason) in cases.items():
        assert any(name in line and reason in line for line in str(error.value).splitlines()), name
    with pytest.warns(UserWarning, match="skipped"):
        read = load_cohort(tmp_path, atlas=atlas, skip_bad=True)
    assert read.ids == ["sub-20"]
    assert "sub-4" in read.excluded
    assert not (tmp_path / "sprung").exists()


@pytest.mark.slow
def test_limits(tmp_path, monkeypatch):
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        )
    with (tmp_path / "b.csv").open("wb") as file:
        file.truncate(files.MAX_FILE_BYTES + 1)
    with zipfile.ZipFile(tmp_path / "c.npz", "w") as archive:
        archive.write(tmp_path / "a.npy", "a.npy")
    (tmp_path / "d.csv.gz").write_bytes(gzip.compress(b"0" * 2**24) * 65)
    for name in ("a.npy", "b.csv", "c.npz", "d.csv.gz"):
        with pytest.raises(ValueError, match="past the limit"):
            load_cohort(tmp_path / name, lazy=True)
    with pytest.raises(ValueError, match="20,000"):
        JointKnowledgeConnectivity().fit([np.zeros((3, 20_001))])
    monkeypatch.setattr("jeek_connectome.utils.checks.available_memory", lambda: 10**8)
    with pytest.raises(ValueError, match="GB of memory"):
        JointKnowledgeConnectivity().fit([np.zeros((3, 5000))])


@pytest.mark.filterwarnings(
    "ignore:Column #3455 is not a region:jeek_connectome.JeekWarning",
    "ignore:Without an atlas:jeek_connectome.JeekWarning",
    "ignore:1 subject has several runs:jeek_connectome.JeekWarning",
)
def test_real_formats(data):
    formats = data / "formats"
    for path in formats.glob("abide_1D/*"):
        name, table = path.stem.rpartition("_")[2], pd.read_csv(path, sep="\t")
        expected = table[[f"#{code}" for code in load_atlas(name).codes]]
        assert_allclose(load_cohort(path, atlas=name).series[0], expected, atol=1e-12)
    with pytest.raises(ValueError, match="mix rois_aal, rois_cc200, rois_ho"):
        load_cohort(formats / "abide_1D")
    with pytest.raises(ValueError, match=r"line 83 has .* cut short"):
        load_cohort(formats / "truncated", atlas="aal")
    with pytest.raises(ValueError, match="2 usable time points"):
        load_cohort(formats / "cifti")
    with pytest.raises(ValueError, match="confounds and matrices are passed over"):
        load_cohort(formats / "fmriprep_confounds")
    runs = [pd.read_csv(path, sep="\t") for path in sorted(formats.glob("giga_connectome/*.tsv"))]
    assert_allclose(
        load_cohort(formats / "giga_connectome").series[0],
        np.vstack([stats.zscore(r) for r in runs]),
        atol=1e-10,
    )
    halfpipe = load_cohort(
        formats / "halfpipe", formats / "participants/ds000030_participants.tsv", "diagnosis"
    )
    assert (halfpipe.ids, halfpipe.groups.tolist(), len(halfpipe.excluded)) == (
        ["sub-10159"],
        ["CONTROL"],
        271,
    )
    assert_allclose(halfpipe.series[0], np.genfromtxt(next(formats.glob("halfpipe/*.tsv"))))
    giga = load_cohort(
        formats / "giga_connectome", formats / "participants/ds000117_participants.tsv", "sex"
    )
    assert (giga.ids, giga.participants["age"][0]) == (["sub-01"], 31)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The files' rows were read as:jeek_connectome.JeekWarning")
def test_real_cohorts(data, abide):
    assert (len(abide), len(abide.excluded), np.sum(abide.groups == "1")) == (871, 241, 403)
    adhd = load_cohort(data / "adhd", data / "adhd/phenotypic_training.csv", "DX", "aal")
    assert (len(adhd), adhd.ids[0], adhd.groups[0]) == (200, "sub-044", "ADHD")
    assert_array_equal(
        adhd.series[0], np.loadtxt(data / "adhd/sub-044/timeseries_aal.csv", delimiter=",").T
    )


@pytest.mark.filterwarnings("ignore:The files' region names:jeek_connectome.JeekWarning")
def test_a_later_cohort_is_aligned_with_the_first(frame, atlas, tmp_path):
    numbered(frame, "V{}").to_csv(tmp_path / "first.csv", index=False)
    shuffled(numbered(frame, "V{}")).to_csv(tmp_path / "later.csv", index=False)
    first = load_cohort(tmp_path / "first.csv", atlas=atlas)
    assert_allclose(load_cohort(tmp_path / "later.csv", atlas=first.atlas).series[0], frame)


@pytest.mark.skipif(IS_WINE, reason="Wine reports a symbolic link as made, and makes none")
def test_links_are_followed_and_twins_are_named(frame, tmp_path):
    np.save(tmp_path / "sub-1.npy", frame)
    try:
        (tmp_path / "sub-2.npy").symlink_to(tmp_path / "sub-1.npy")
    except OSError:
        unavailable("this user may not make symbolic links, as on Windows by default")
    (tmp_path / "loop").symlink_to(tmp_path)
    with pytest.warns(UserWarning, match="same data.*sub-1 and sub-2"):
        assert load_cohort(tmp_path).ids == ["sub-1", "sub-2"]


def test_numbers_are_codes_if_they_can_be_and_else_positions(frame, atlas, tmp_path):
    numbered(frame, start=1).to_csv(tmp_path / "sub-1.csv", index=False)
    shuffled(numbered(frame, start=1)).to_csv(tmp_path / "sub-2.csv", index=False)
    for codes, expected in ((range(2001, 2017), frame), (range(16, 0, -1), frame.iloc[:, ::-1])):
        for series in load_cohort(tmp_path, atlas=replace(atlas, codes=list(codes))).series:
            assert_allclose(series, expected)


def test_a_wrong_size_gives_both_sides(frame, atlas, tmp_path):
    np.save(tmp_path / "sub-1.npy", frame.T[:15].iloc[:, :40])
    with pytest.raises(ValueError, match="15 rows and 40 columns"):
        load_cohort(tmp_path, atlas=atlas)


def test_running_out_of_memory_is_not_damage(frame, tmp_path, monkeypatch):
    def fail(*args, **kwargs):
        raise MemoryError

    frame.to_csv(tmp_path / "sub-1.csv")
    monkeypatch.setattr(np, "loadtxt", fail)
    with pytest.raises(MemoryError, match=r"Out of memory while reading .*sub-1\.csv"):
        load_cohort(tmp_path, skip_bad=True)
