import json
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn import datasets
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils import Bunch

from jeek_connectome import JointKnowledgeConnectivity, load_atlas
from jeek_connectome.simulation import make_cohort

TABLES = Path(__file__).parents[2] / "atlases"
SIZES = {"aal": 116, "cc200": 200, "cc400": 392, "dosenbach160": 160, "ez": 116, "ho": 110}
SIZES |= {"power264": 264, "seitzman300": 300, "tt": 97, "gordon333": 333, "glasser360": 360}
SIZES |= {f"schaefer{n}{order}": n for n in (100, 200, 400) for order in ("", "_17")}


def test_built_in_atlases():
    assert {
        name: len(load_atlas(name.upper()))
        for name in json.loads((TABLES / "atlases.json").read_text())
    } == SIZES
    atlas, theirs = (
        load_atlas("dosenbach160"),
        datasets.fetch_coords_dosenbach_2010(ordered_regions=False),
    )
    assert_array_equal(atlas.coords, theirs.rois)
    assert (len(set(atlas.labels)), len(set(atlas.networks))) == (40, 6)


@pytest.mark.parametrize(
    "name", ["aal", "ez", "ho", "tt", "glasser360", "gordon333", "schaefer400_17"]
)
def test_left_regions_lie_on_the_left(name):
    atlas = load_atlas(name)
    left = [
        region.startswith(("Left", "L_")) or region.endswith("_L") or "_LH_" in region
        for region in atlas.names
    ]
    assert np.mean(atlas.coords[left, 0] < 0) > 0.95


@pytest.mark.parametrize("name", ["cc200", "cc400"])
def test_craddock_agrees_with_abides_own_table(data, name):
    theirs, atlas = pd.read_csv(data / f"atlases/{name.upper()}_ROI_labels.csv"), load_atlas(name)
    centres = theirs[" center of mass"].str.strip(" ()").str.split(";", expand=True).astype(float)
    assert atlas.codes == theirs["ROI number"].tolist()
    assert_allclose(atlas.coords, centres, atol=0.06)
    labels = theirs["AAL"].str.extract(r'"(.*?)"')[0]
    assert (labels == atlas.labels)[labels != "None"].mean() > 0.9


def test_the_script_gives_the_shipped_tables(data, tmp_path):
    subprocess.run(
        [sys.executable, TABLES / "build.py", data / "atlases", "--out", tmp_path], check=True
    )
    for path in [*TABLES.glob("*.tsv"), TABLES / "atlases.json"]:
        assert (tmp_path / path.name).read_text() == path.read_text()


def test_nilearns_reordered_dosenbach_is_noticed():
    cohort, _ = make_cohort(10, random_state=0)
    bunch = datasets.fetch_coords_dosenbach_2010()
    with pytest.warns(UserWarning, match="contradict the order"):
        model = JointKnowledgeConnectivity(bunch).fit(cohort.series, cohort.groups)
    with pytest.warns(UserWarning, match="contradict the order"):
        model.transform(cohort.series)
    assert_array_equal(model.atlas_.coords, bunch.rois)
    assert len(set(model.atlas_.labels)) == 40


@pytest.fixture
def image():
    data = np.zeros((6, 2, 2), dtype=np.int16)
    data[:2], data[3], data[5] = 7, 2, 30
    return nib.Nifti1Image(data, np.diag([2.0, 2, 2, 1]))


@pytest.mark.parametrize(
    "table",
    [
        "index\tname\n30\tc\n7\tb b\n2\ta\n",
        "Index;Name\n0;Background\n2;a\n7;b b\n30;c\n99;absent\n",
        "# from somewhere, long ago\n2,a\n7,b b\n30,c\n",
        "2 a\n7 b b\n30 c\n",
        "Background\na\nb b\nc\n",
        "a\nb b\nc",
    ],
)
def test_label_image_with_a_table(image, table, tmp_path):
    image.to_filename(tmp_path / "atlas.nii.gz")
    (tmp_path / "labels.txt").write_text(table)
    atlas = load_atlas(tmp_path / "atlas.nii.gz", tmp_path / "labels.txt")
    assert (atlas.names, atlas.codes) == (["a", "b b", "c"], [2, 7, 30])
    assert_allclose(atlas.coords, [[6, 1, 1], [1, 1, 1], [10, 1, 1]])


def test_nilearn_objects_and_maps(image):
    lut = pd.DataFrame({"index": [0, 2, 7, 30], "name": ["Background", "a", "b", "c"]})
    data = np.asarray(image.dataobj)
    maps = nib.Nifti1Image(
        np.stack([0.8 * (data == code) for code in (2, 7, 30)], axis=3), image.affine
    )
    for source in (
        datasets.atlas.Atlas(image, "", "deterministic", lut=lut),
        datasets.atlas.Atlas(maps, "", "probabilistic", labels=lut["name"].tolist()),
        Bunch(maps=image, labels=list("cab"), indices=["30", "2", "7"]),
    ):
        atlas = load_atlas(source)
        assert atlas.names == list("abc")
        assert_allclose(atlas.coords[:, 0], [6, 1, 10])
    assert len(load_atlas(image)) == len(load_atlas(maps)) == 3


@pytest.mark.parametrize(
    "text",
    [
        "name,x,y,z\na,1.5,2,3\nb,-4,5,6\n",
        "My atlas;;;\n\nZ (mm);Y (mm);X (mm);Name\n3;2;1,5; a\n6;5;-4;b\n;;;\n",
        "a 1.5 2 3\nb -4 5 6\n",
        "ROI Label,ROI Name,R,A,S\n1,a,1.5,2,3\n2,b,-4,5,6\n",
    ],
)
def test_coordinate_tables(text, tmp_path):
    (tmp_path / "atlas.csv").write_text(text, encoding="utf-16")
    atlas = load_atlas(tmp_path / "atlas.csv")
    assert atlas.names == ["a", "b"]
    assert_array_equal(atlas.coords, [[1.5, 2, 3], [-4, 5, 6]])


def test_bad_atlases(image, tmp_path):
    for text, message in (
        ("x,y,z\n1,2,3\n4,,6\n", "line 3"),
        ("1,2,3,4\n5,6,7,8\n", "Add a header"),
    ):
        (tmp_path / "atlas.csv").write_text(text)
        with pytest.raises(ValueError, match=message):
            load_atlas(tmp_path / "atlas.csv")
    with pytest.raises(ValueError, match="3 regions but 2 labels"):
        load_atlas(image, ["a", "b"])
    with pytest.raises(ValueError, match="lacks the codes"):
        load_atlas(image, pd.DataFrame({"index": [0, 1, 2], "name": list("abc")}))
