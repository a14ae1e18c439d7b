"""Tables of regions as people and toolboxes write them."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from jeek_connectome import JeekWarning, load_atlas

NAMES = list("abcdef")
NETWORKS = ["Vis", "Vis", "Vis", "Motor", "Motor", "Default"]
COORDS = [[-5 - i, 10, i] for i in range(6)]
FIELDS = {
    "index": range(1, 7),
    "name": NAMES,
    "network": NETWORKS,
    "side": ["L"] * 6,
    "second": range(2001, 2007),
    **dict(zip("xyz", np.transpose(COORDS), strict=True)),
}


def label_image(codes=range(1, 7)):
    return nib.Nifti1Image(np.tile(np.int32(codes)[:, None, None], (1, 2, 2)), np.eye(4))


@pytest.fixture
def write(tmp_path):
    def write(fields, *, sep=",", header=False, before="", after=""):
        text = pd.DataFrame(FIELDS)[fields.split()].to_csv(sep=sep, header=header, index=False)
        (tmp_path / "atlas.txt").write_text(before + text + after, newline="")
        return tmp_path / "atlas.txt"

    return write


@pytest.mark.parametrize("sep", [",", "\t", " "])
@pytest.mark.parametrize(
    "fields",
    [
        "x y z network",
        "network x y z",
        "name x y z network",
        "x y z network name",
        "index name x y z network",
        "index name network",
        "name network",
    ],
)
def test_a_table_without_a_header_keeps_its_networks(write, fields, sep):
    with pytest.warns(JeekWarning, match="taken for the regions' networks"):
        atlas = load_atlas(write(fields, sep=sep))
    assert atlas.networks == NETWORKS
    assert (atlas.names == NAMES) == ("name" in fields)
    if "x y z" in fields:
        assert atlas.coords.tolist() == COORDS


def test_a_list_of_names_may_hold_spaces_and_numbers(tmp_path):
    names = ["Frontal Pole 1", "Frontal Pole 2", "Insula"]
    (tmp_path / "names.txt").write_text("\n".join(names))
    assert load_atlas(tmp_path / "names.txt").names == names


def test_sides_are_no_networks(write):
    with pytest.warns(JeekWarning, match="not used: the sides in column 2"):
        atlas = load_atlas(write("name side x y z"))
    assert (atlas.names, atlas.networks) == (NAMES, None)


def test_codes_are_read_as_numbers_or_refused(tmp_path):
    path = tmp_path / "codes.tsv"
    path.write_text("index\tname\n7.0e+00\ta\n2.001e+03\tb\n")
    assert load_atlas(path).codes == [7, 2001]
    for first, second in [("1,001", "1,002"), ("1 001", "1 002"), ("#DIV/0!", "2")]:
        path.write_text(f"{first}\ta\t7\n{second}\tb\t8\n")
        with pytest.raises(ValueError, match=r"line 1"):
            load_atlas(path)


@pytest.mark.parametrize("sep", [",", " "])
def test_a_last_number_that_may_be_a_network_is_named(tmp_path, sep):
    (tmp_path / "labels.txt").write_text("1 a 1\n2 b 1\n3 c 2\n".replace(" ", sep))
    with pytest.warns(JeekWarning, match="was not used"):
        assert load_atlas(tmp_path / "labels.txt").names == ["a", "b", "c"]


def test_a_colour_is_not_taken_for_coordinates(tmp_path):
    (tmp_path / "colours.csv").write_text("1,a,255,0,0\n2,b,0,20,30\n")
    with pytest.raises(ValueError, match="Add a header"):
        load_atlas(tmp_path / "colours.csv")


@pytest.mark.parametrize("sep", [",", ";", "\t", " "])
@pytest.mark.parametrize("codes", ["index", "second"])
def test_lines_with_two_codes_fit_an_image_with_either(write, codes, sep):
    table = write("index name second", sep=sep)
    assert load_atlas(label_image(FIELDS[codes][::-1]), table).names == NAMES
    assert load_atlas(table).codes == list(FIELDS["index"])


@pytest.mark.parametrize("header", [True, False])
def test_titles_and_footnotes_are_named_and_passed_over(write, header):
    table = write("name x y z", header=header, before="Table 1\n", after="Note: in mm, MNI.\n")
    with pytest.warns(JeekWarning, match="text that was not used: 'Table 1'.*'Note"):
        assert load_atlas(table).names == NAMES


def test_columns_that_were_not_used_are_named():
    table = pd.DataFrame(FIELDS).rename(columns={"network": "Netzwerk"})
    with pytest.warns(JeekWarning, match="not used: Netzwerk.* side.* second"):
        load_atlas(table)


def test_a_table_of_only_networks_serves_a_label_image():
    table = pd.DataFrame({"Node": range(6, 0, -1), "Network": [3, 3, 2, 2, 1, 1]})
    assert load_atlas(label_image(), table).networks == ["1", "1", "2", "2", "3", "3"]


def test_a_maskers_table_may_have_numbers_for_names():
    table = pd.DataFrame({"index": [0, 4, 9], "name": ["Background", "4", "9"]})
    assert load_atlas(table).names == load_atlas(table[1:]).names == ["4", "9"]


def test_a_row_may_hold_a_left_and_a_right_region():
    table = pd.DataFrame(
        {
            "Lobe": ["Front", None, "Back"],
            "Left and Right Hemisphere": ["A_L(R)_1", "A_L(R)_2", "B_L(R)_1"],
            "Label ID.L": [1, 3, 5],
            "Label ID.R": [2, 4, 6],
            "lh.MNI(X,Y,Z)": ["-1, 2, 3", "-4, 5, 6", "-7, 8, 9"],
            "rh.MNI(X,Y,Z)": ["2, 2, 3", "5, 5, 6", "8, 8, 9"],
        }
    )
    atlas = load_atlas(table)
    assert atlas.names == ["A_L_1", "A_R_1", "A_L_2", "A_R_2", "B_L_1", "B_R_1"]
    assert atlas.coords[:, 0].tolist() == [-1, 2, -4, 5, -7, 8]
    assert atlas.labels == ["Front"] * 4 + ["Back"] * 2
    with pytest.raises(ValueError, match="two regions in each row"):
        load_atlas(table.drop(columns=["Label ID.L", "Label ID.R"]))
    blocks = pd.DataFrame({"Region": ["a", "b"], "Left": [3, 4], "Right": [1, 2]})
    assert load_atlas(blocks).names == ["Right a", "Right b", "Left a", "Left b"]


def test_names_are_read_from_matlab(tmp_path):
    path = tmp_path / "labels.mat"
    rows = [["None", 0], *zip(NAMES, range(6, 0, -1), strict=True)]
    savemat(path, {"Reference": np.array(rows, object)}, do_compression=True)
    assert load_atlas(label_image(), path).names == NAMES[::-1]
    savemat(path, {"names": np.array(NAMES, object), "sizes": np.ones(6)})
    assert load_atlas(label_image(), path).names == NAMES
    savemat(path, {"sizes": np.ones(6)})
    with pytest.raises(ValueError, match="MATLAB file with no list of names"):
        load_atlas(label_image(), path)


def test_labels_stored_as_scaled_bytes_are_rounded(tmp_path):
    codes = [0, 2, 3, 20, 71, 72, 101]
    image = nib.Nifti1Image(label_image(codes).get_fdata(), np.eye(4), dtype=np.uint8)
    nib.save(image, tmp_path / "scaled.nii")
    assert nib.load(tmp_path / "scaled.nii").dataobj.slope < 1
    assert load_atlas(tmp_path / "scaled.nii").codes == codes[1:]
    # Steps this fine cannot explain a label of 2.5, which interpolation made.
    image = nib.Nifti1Image(label_image(codes).get_fdata() * 1.25, np.eye(4), dtype=np.int16)
    nib.save(image, tmp_path / "blurred.nii")
    with pytest.raises(ValueError, match="nearest-neighbour"):
        load_atlas(tmp_path / "blurred.nii")
    image = nib.Nifti1Image(label_image(codes).get_fdata() * 20, np.eye(4), dtype=np.uint8)
    nib.save(image, tmp_path / "coarse.nii")
    with pytest.raises(ValueError, match=r"scaled in steps of 7\.92"):
        load_atlas(tmp_path / "coarse.nii")


def test_difumos_regions_without_a_network_share_none():
    table = pd.DataFrame({"difumo_names": ["a", "b"], "yeo_networks7": ["No network found", "Vis"]})
    assert load_atlas(table).networks == ["", "Vis"]


def test_glassers_numbered_areas_are_labelled_like_the_others():
    known = load_atlas("glasser360")
    for atlas in (known, load_atlas(pd.DataFrame({"name": known.names}))):
        assert atlas.labels[atlas.index("Left_44")] == "44"
        assert atlas.labels[:180] == atlas.labels[180:]
        assert len(set(atlas.labels)) == 180


def test_a_header_of_two_rows_and_a_statistic_called_z(tmp_path):
    rows = [f"{name},{x},{y},{z},4.4" for name, (x, y, z) in zip(NAMES, COORDS, strict=True)]
    (tmp_path / "atlas.csv").write_text("\n".join(["Region,MNI,,,Peak", ",x,y,z,Z", *rows]))
    with pytest.warns(JeekWarning, match="not used"):
        atlas = load_atlas(tmp_path / "atlas.csv")
    assert (atlas.names, atlas.coords.tolist()) == (NAMES, COORDS)


def test_a_network_that_is_written_once_holds_for_its_block():
    with pytest.warns(JeekWarning, match="empty rows below"):
        atlas = load_atlas(
            pd.DataFrame({"name": NAMES, "network": ["Vis", "", "", "Motor", "", "Default"]})
        )
    assert atlas.networks == NETWORKS


def test_a_background_without_coordinates(write):
    header = "index,name,x,y,z\n0,Background,n/a,n/a,n/a\n"
    assert load_atlas(write("index name x y z", before=header)).names == NAMES


@pytest.mark.parametrize("heading", ["", "#", "rank"])
def test_a_numbering_in_another_order_is_named(tmp_path, heading):
    frame = pd.DataFrame({"name": NAMES, "x": -5, "y": 1, "z": range(6)})
    frame[::-1].to_csv(tmp_path / "atlas.csv", index_label=heading)
    with pytest.warns(JeekWarning) as caught:
        load_atlas(tmp_path / "atlas.csv")
    assert any("another order than its rows" in str(each.message) for each in caught)


def test_a_region_with_the_code_of_the_background_is_named():
    with pytest.warns(JeekWarning, match="Code 0 .* is named 'a'"):
        load_atlas(label_image(range(1, 6)), pd.DataFrame({"index": range(6), "name": NAMES}))
