import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.interfaces.fmriprep import load_confounds_strategy
from nilearn.maskers import NiftiLabelsMasker
from numpy.testing import assert_allclose

from jeek_connectome import JointKnowledgeConnectivity, load_atlas, load_cohort
from jeek_connectome.io.series.images import Extractor

pytestmark = pytest.mark.filterwarnings(
    "ignore:No fMRIPrep confounds", "ignore:Images were denoised"
)
AFFINE = np.diag([3.0, 3, 3, 1])
LABELS = np.kron(np.arange(1, 17).reshape(4, 4, 1), np.ones((3, 3, 3))).astype(np.int16)


def paint(path, series, labels=LABELS, affine=AFFINE):
    columns = np.column_stack([np.zeros(len(series)), series]).T.astype(np.float32)
    nib.Nifti1Image(columns[np.searchsorted(np.union1d(0, labels), labels)], affine).to_filename(
        path
    )


def atlases():
    image = nib.Nifti1Image(LABELS, AFFINE)
    maps = nib.Nifti1Image((LABELS[..., None] == np.arange(1, 17)).astype(float), AFFINE)
    return [image, maps, pd.DataFrame(load_atlas(image).coords, columns=list("xyz"))]


@pytest.mark.parametrize("regions", atlases(), ids=["labels", "maps", "spheres"])
def test_painted_series_come_back_and_a_lost_region_keeps_its_place(cohort, regions, tmp_path):
    paint(tmp_path / "sub-1_bold.nii.gz", cohort.series[0])
    paint(tmp_path / "sub-2_bold.nii.gz", cohort.series[1])
    nib.load(tmp_path / "sub-2_bold.nii.gz").slicer[:, 3:].to_filename(
        tmp_path / "sub-2_bold.nii.gz"
    )
    whole, cropped = load_cohort(tmp_path, atlas=regions, radius=3).series
    assert_allclose(whole, cohort.series[0], atol=1e-4)
    assert_allclose(cropped, np.where(np.arange(16) % 4, cohort.series[1], np.nan), atol=1e-4)


def test_the_cache_is_used_until_the_image_changes(cohort, tmp_path, monkeypatch):
    calls, extract = [], Extractor._extract
    monkeypatch.setattr(Extractor, "_extract", lambda *args: calls.append(1) or extract(*args))
    for n_times, n_calls in ((50, 1), (60, 2)):
        paint(tmp_path / "sub-1.nii", cohort.series[0][:n_times])
        for _ in range(2):
            assert len(load_cohort(tmp_path, atlas=atlases()[0]).series[0]) == n_times
        assert len(calls) == n_calls


def test_bad_images(cohort, tmp_path):
    paint(tmp_path / "sub-1.nii", cohort.series[0])
    with pytest.raises(ValueError, match="Give its label image"):
        load_cohort(tmp_path, atlas="aal")
    with pytest.raises(ValueError, match="no fMRIPrep confounds"):
        load_cohort(tmp_path, atlas=atlases()[0], denoise="simple")
    (tmp_path / "sub-1.nii").write_bytes((tmp_path / "sub-1.nii").read_bytes()[:5000])
    with pytest.raises(ValueError, match=r"sub-1\.nii: is damaged or cut short"):
        load_cohort(tmp_path, atlas=atlases()[0])


def test_fmriprep_confounds_are_removed_as_nilearn_does(data, cohort, tmp_path):
    source = data / "formats/fmriprep_confounds/test-v21_desc-confounds_timeseries"
    table = pd.read_csv(f"{source}.tsv", sep="\t")
    path = tmp_path / "sub-1_task-rest_space-MNI152NLin2009cAsym_desc-preproc_bold.nii.gz"
    target = tmp_path / "sub-1_task-rest_desc-confounds_timeseries"
    shutil.copyfile(f"{source}.json", f"{target}.json")
    shutil.copyfile(f"{source}.tsv", f"{target}.tsv")
    paint(path, cohort.series[0][:30])
    with pytest.raises(ValueError, match="no signal would be left"):
        load_cohort(tmp_path, atlas=atlases()[0])
    table = pd.concat([table, *[table[1:]] * 3])
    table.to_csv(f"{target}.tsv", sep="\t", index=False, na_rep="n/a")
    paint(path, cohort.series[0][: len(table)] + 0.01 * table[["csf"]].to_numpy())
    confounds, kept = load_confounds_strategy(str(path))
    masker = NiftiLabelsMasker(atlases()[0], standardize=None)
    expected = masker.fit_transform(path, confounds=confounds, sample_mask=kept)
    assert_allclose(load_cohort(tmp_path, atlas=atlases()[0]).series[0], expected, atol=1e-3)


def test_real_series_painted_into_craddock(data, abide, tmp_path):
    path = data / "atlases/cc200_roi_atlas.nii.gz"
    image, series = nib.load(path), [x[:60] for x in abide.series[:2]]
    for i, values in enumerate(series):
        paint(tmp_path / f"sub-{i}.nii", values, np.asarray(image.dataobj), image.affine)
    read = load_cohort(tmp_path, atlas=path)
    expected = JointKnowledgeConnectivity(coords=read.atlas.coords).fit(series).precisions_
    assert_allclose(
        JointKnowledgeConnectivity(read.atlas).fit(read.series).precisions_, expected, atol=1e-4
    )
    assert_allclose(read.atlas.coords, abide.atlas.coords, atol=0.01)
