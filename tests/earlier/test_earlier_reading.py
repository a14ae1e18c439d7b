"""Published results, as tables and as matrices, are read rightly or refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.io import savemat

from jeek_connectome import Atlas, load_atlas, load_earlier
from jeek_connectome.design.model import Model
from jeek_connectome.design.subjects import Design
from jeek_connectome.design.term import Term, facing_reference, read_variable
from jeek_connectome.earlier.matching import as_interaction, earlier_t
from jeek_connectome.inference.remarks import describe_term
from jeek_connectome.numerics.edges import to_edges, to_matrix

pytestmark = pytest.mark.filterwarnings("ignore:The earlier")
NAMES = list("stuvwxyz")
ATLAS = Atlas(NAMES)
T = np.random.default_rng(0).normal(0, 2, 28).round(3)
SQUARE = pd.DataFrame(to_matrix(T), NAMES, NAMES)


def values(earlier, atlas=ATLAS):
    return earlier.on_edges(earlier.statistics["total"], atlas, np.nan)[0]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "edges.csv").write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return load_earlier(tmp_path / "edges.csv", **options)

    return read


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", None])
@pytest.mark.parametrize("form", ["whole", "upper", "lower", "staircase", "zeros", "shuffled"])
def test_a_named_matrix(form, suffix, tmp_path):
    below = np.tri(8, k=-1, dtype=bool)
    source = {
        "whole": SQUARE,
        "upper": SQUARE.where(below.T),
        "lower": SQUARE.where(below),
        "staircase": SQUARE.where(below).iloc[1:, :-1],
        "zeros": SQUARE.where(below.T, 0),
        "shuffled": SQUARE.iloc[[3, 1, 7, 0, 2, 6, 5, 4], ::-1],
    }[form]
    if suffix:
        (source.to_csv if suffix == ".csv" else source.to_excel)(source := tmp_path / f"m{suffix}")
    assert_allclose(values(load_earlier(source)), T)


@pytest.mark.parametrize("suffix", [".txt", ".npy", ".npz", ".mat", ".edge", ".xlsx", None])
def test_a_matrix_without_names_needs_its_atlas(suffix, tmp_path):
    source = matrix = np.triu(SQUARE)
    write = {
        ".npy": np.save,
        ".npz": np.savez,
        ".mat": lambda path, x: savemat(path, {"t": x}),
        ".xlsx": lambda path, x: pd.DataFrame(x).to_excel(path, header=False, index=False),
    }
    if suffix:
        write.get(suffix, np.savetxt)(source := tmp_path / f"m{suffix}", matrix)
    assert_allclose(values(load_earlier(source, atlas=ATLAS)), T)
    with pytest.raises(ValueError, match=r"another atlas.*load_earlier\(atlas="):
        values(load_earlier(source))
    with pytest.raises(ValueError, match=r"8 regions without names, and atlas 'aal' has 116"):
        load_earlier(source, atlas="aal")


def test_a_matrix_headed_like_a_table(tmp_path):
    names = [f"ROI {i}" for i in range(1, 9)]
    pd.DataFrame(to_matrix(T), names, names).to_csv(tmp_path / "m.csv")
    assert_allclose(values(load_earlier(tmp_path / "m.csv"), Atlas(names)), T)


def test_d_and_r_become_the_t_of_the_samples():
    a, b = np.random.default_rng(1).normal(size=(2, 30, 28))
    b = b[:20]
    spread = np.sqrt((29 * a.var(axis=0, ddof=1) + 19 * b.var(axis=0, ddof=1)) / 48)
    d = pd.DataFrame(to_matrix((a.mean(axis=0) - b.mean(axis=0)) / spread), NAMES, NAMES)
    assert_allclose(values(load_earlier(d, statistic="d", n=(30, 20))), stats.ttest_ind(a, b)[0])
    fits = [stats.linregress(np.arange(30), column) for column in a.T]
    r = pd.DataFrame(to_matrix(np.array([fit.rvalue for fit in fits])), NAMES, NAMES)
    assert_allclose(
        values(load_earlier(r, statistic="r", n=30)), [fit.slope / fit.stderr for fit in fits]
    )
    alone = load_earlier(d, statistic="d")
    assert not alone.can_weight("total", ATLAS) and not alone.findings["total"].any()
    assert_array_equal(alone.weights(ATLAS, ["a", "b"])[0], 1)


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (SQUARE / 20, {"statistic": "t"}, "cannot hold the statistic 't'"),
        (SQUARE, {"statistic": "d"}, "cannot hold the statistic 'd'"),
        (SQUARE, {"statistic": "r"}, "cannot hold the statistic 'r'"),
        (SQUARE, {"statistic": "mask"}, "cannot hold the statistic 'mask'"),
        (SQUARE, {"statistic": "F"}, "takes one of"),
        (SQUARE / 20, {"statistic": "d", "n": 50}, "both groups' sizes"),
        (SQUARE, {"n": 50}, "sample sizes alone"),
        (SQUARE, {"n": (1, 2, 3)}, "number of subjects"),
        (SQUARE.abs(), {}, "no negative value"),
        (1 * (SQUARE > 2), {}, "no negative value"),
        (SQUARE * 0, {}, "no effect but zero"),
        (SQUARE.where(np.tri(8, dtype=bool), 0.01), {}, "not symmetric: t with s"),
        (SQUARE.set_axis(list("abcdefgh")), {}, "has the rows 'a', 'b', 'c'"),
        (pd.concat([SQUARE, SQUARE.sum().to_frame("Total").T]), {}, "has the rows 'Total'"),
    ],
)
def test_values_that_contradict_what_was_said(matrix, options, message):
    with pytest.raises(ValueError, match=message):
        load_earlier(matrix, **options)


def test_a_signed_mask_lists_its_findings(read):
    earlier = load_earlier(np.sign(SQUARE) * (SQUARE.abs() > 2))
    assert_array_equal(earlier.findings["total"], np.abs(T) > 2)
    listed = read("node i,node j,sign|t,s,+|u,s,-", statistic="mask")
    assert_array_equal(values(listed)[:3], [1, -1, np.nan])


@pytest.mark.parametrize(
    ("header", "row", "options", "expected"),
    [
        ("Region 1,x,y,z,Region 2,x,y,z,t", "s,1,2,3,t,4,5,6,4.1", {}, 4.1),
        ("Seed,Target,X,Y,Z,Z score", "s,t,1,2,3,4.1", {}, 4.1),
        ("Seed,Target,z (MNI),Peak Z", "s,t,30,4.1", {}, 4.1),
        ("roi1,roi2,z,t(38)", "s,t,0.12,4.1", {}, 4.1),
        ("ROI.1,ROI.2,t,Cohen's d", "s,t,4.1,0.5", {"statistic": "d", "n": (8, 8)}, 1),
        ("node_1,node_2,region_1,region_2,Effect size (d)", "5,6,s,t,0.5", {"n": (8, 8)}, 1),
    ],
)
def test_the_column_of_effects(read, header, row, options, expected):
    assert values(read(f"{header}|{row}", **options))[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed,target,x,y,z|s,t,1,2,3", "no column of effects"),
        ("seed,target,z,beta|s,t,1,2", "several columns that may hold"),
        ("seed,target,t (a vs b),t (a vs c)|s,t,1,2", "several columns that may hold"),
        ("seed,target,t,q|s,t,3,2.3", "no p-value"),
        ("seed,target,t|s,t,3|t,s,4", "twice, with different values"),
        ("seed,target,t,contrast|s,t,3,a > b|s,u,3,a > c", "several contrasts"),
        ("seed,target,t,contrast|s,t,-3,a < b", "finding or the subtraction"),
        ("seed,target,t,direction|s,t,3,odd", "line 2 has 'odd'"),
        ("seed,target,t,direction|s,t,3,up|s,u,-3,up", "contradict"),
    ],
)
def test_tables_that_leave_a_doubt(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize(
    "rest",
    [
        "t,contrast|3,a vs b|-4,a vs b",
        "t,contrast|-3,b-a|4,b-a",
        "t,comparison|3,b < a|-4,b < a",
        "t,contrast|-3,b_vs_a|4,b_vs_a",
        "t,contrast|3,a > b|4,b > a",
        "t,direction|3,a > b|4,a < b",
        "t,direction|3,a > b|-4,a < b",
        "t,direction|-3,a > b|4,a < b",
        "t (b \u2212 a),q|-3,0|4,0",
        "t b>a,q|-3,0|4,0",
        "t (a vs b),direction|3,increased|4,decreased",
        "t,contrast,direction|3,a vs b,+|-4,a vs b,-",
    ],
)
def test_directions(read, rest):
    """In each, a is higher by 3 on the first edge, and lower by 4 on the second."""
    lines = zip(("seed,target", "s,t", "s,u"), rest.split("|"), strict=True)
    earlier = read("|".join(map(",".join, lines)))
    sign = {"ab": 1, "ba": -1}["".join(earlier.variables[0]["levels"])]
    assert_array_equal(sign * values(earlier)[:2], [3, -4])


def test_a_declared_direction(read):
    assert load_earlier(SQUARE, contrast="b < a").variables[0]["levels"] == ["a", "b"]
    assert read("seed,target,t (two-tailed)|s,t,3").variables == []
    with pytest.raises(ValueError, match="both a minus b and b minus a"):
        read("seed,target,t (a vs b)|s,t,3", contrast="b vs a")


@pytest.mark.parametrize(
    "heading", ["q", "p (FDR)", "FDR-corrected p", "p.adj", "qval", "pFWE", "Adjusted p-value"]
)
def test_a_corrected_p_decides_the_findings(read, heading):
    earlier = read(f"seed,target,t,p,{heading}|s,t,4,0,<0.05|s,u,4,0,0.9|t,u,4,0,n.s.")
    assert_array_equal(earlier.findings["total"], [True, False, False])


def test_findings_do_not_jump_with_the_number_of_rows():
    first, second = np.tril_indices(8, -1)
    table = pd.DataFrame({"from": np.take(NAMES, first), "to": np.take(NAMES, second), "t": T})
    passed = stats.false_discovery_control(2 * stats.norm.sf(np.abs(T))) <= 0.05
    assert 0 < passed.sum() < 14
    for rows in (table, table.drop(np.abs(T).argmin()), table[passed]):
        earlier = load_earlier(rows)
        assert_array_equal(earlier.on_edges(earlier.findings["total"], ATLAS), passed)


def test_a_column_that_was_not_used_is_named(read):
    with pytest.warns(UserWarning, match="not used: survives"):
        read("seed,target,t,survives|s,t,3,no")


def test_numbered_regions(read):
    anonymous = Atlas(list(map(str, range(8))))
    for pairs in ("0,1,3|0,7,4", "1,2,3|1,8,4"):
        found = to_matrix(values(read(f"i,j,t|{pairs}"), anonymous))
        assert (found[0, 1], found[0, 7]) == (3, 4)
    with pytest.raises(ValueError, match="from 0 or from 1"):
        values(read("i,j,t|1,2,3"), anonymous)
    coded = Atlas(NAMES, codes=range(1, 9))
    with pytest.warns(UserWarning, match="Region 1 .* taken to be s"):
        assert values(read("i,j,t|1,2,3", atlas=coded), coded)[0] == 3
    assert read("i,j,t|2001,2002,3", atlas="aal").regions == ["Precentral_L", "Precentral_R"]
    with pytest.raises(ValueError, match="from 0 or from 1"):
        read("i,j,t|1,2,3", atlas="aal")


def test_too_many_regions_are_refused_before_they_are_allocated():
    ends = {end: [f"{end}{i}" for i in range(10_001)] for end in ("seed", "target")}
    with pytest.raises(ValueError, match="20,002 regions"):
        load_earlier(pd.DataFrame(ends).assign(t=3))


def random_map(names):
    edges = np.random.default_rng(0).normal(size=len(names) * (len(names) - 1) // 2)
    return pd.DataFrame(to_matrix(edges), names, names)


def test_more_or_fewer_regions_than_ours():
    found = values(load_earlier(SQUARE), Atlas(["z", "other", "s", "u", "v", "w"]))
    assert to_matrix(found)[0, 2] == SQUARE.loc["z", "s"]
    assert np.isnan(found).sum() == 5


@pytest.mark.parametrize("name", ["schaefer100", "schaefer200_17", "aal", "glasser360", "ho"])
def test_a_built_in_atlas_is_recognized_by_its_names(name):
    atlas = load_atlas(name)
    spelled = {
        "schaefer100": [f"ctx-{x[10:12].lower()}-{x}" for x in atlas.names],
        "glasser360": [f"ctx-{x[0].lower()}h-{x.split('_', 1)[1]}" for x in atlas.names]
        if name == "glasser360"
        else [],
    }.get(name, atlas.names)
    matrix = random_map([*spelled, "brainstem nucleus"])
    earlier = load_earlier(matrix.iloc[::-1, ::-1])
    assert earlier.source["atlas"]["name"] == name
    assert_allclose(values(earlier, atlas), to_edges(matrix.to_numpy()[:-1, :-1]))


def test_one_name_at_two_resolutions_is_not_one_region():
    coarse, fine = load_atlas("schaefer100"), load_atlas("schaefer400")
    earlier = load_earlier(random_map(coarse.names))
    assert earlier.correspondence(fine).is_carried
    assert earlier.correspondence(Atlas(fine.names)).is_carried
    assert earlier.correspondence(load_atlas("schaefer100_17")).by == "coordinates"
    with pytest.raises(ValueError, match="two resolutions"):
        load_earlier(random_map(fine.names[::4] + fine.names[1::4])).correspondence(fine)
    with pytest.raises(ValueError, match="not on atlas 'schaefer400'"):
        load_earlier(random_map(coarse.names), atlas=fine)
    with pytest.warns(UserWarning, match="another parcel at each resolution"):
        load_earlier(pd.DataFrame({"seed": coarse.names[:1], "target": coarse.names[1:2], "t": 3}))


@pytest.mark.parametrize("is_list", [False, True])
def test_a_carried_edge_is_a_weighted_mean_of_its_neighbours(is_list):
    theirs, ours = load_atlas("schaefer100"), load_atlas("aal")
    source = matrix = random_map(theirs.names)
    if is_list:
        matrix.iloc[:] = 0.0
        matrix.iloc[3, 60] = matrix.iloc[60, 3] = 4
        source = pd.DataFrame({"seed": [theirs.names[3]], "target": [theirs.names[60]], "t": 4})
    found = to_matrix(values(load_earlier(source, atlas=theirs), ours))
    i, j = (np.linalg.norm(ours.coords - theirs.coords[k], axis=1).argmin() for k in (3, 60))
    near = [stats.multivariate_normal(ours.coords[k], 144).pdf(theirs.coords) for k in (i, j)]
    assert found[i, j] == pytest.approx(np.average(matrix, weights=np.outer(*near)))
    assert np.isnan(found[ours.index("Cerebelum_9_L"), i])


def test_too_little_coverage_is_refused():
    earlier, ours = load_earlier(random_map(load_atlas("schaefer100").names)), load_atlas("aal")
    for coords in (ours.coords + 200, ours.coords / 1000):
        with pytest.raises(ValueError, match="covers too little"):
            earlier.correspondence(Atlas(ours.names, coords))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("ROI 1,ROI 2,t,Effect|s,t,5,a > b|s,u,4,b > a", {}),
        ("ROI 1,ROI 2,t,Change in a|s,t,5,\u2191|s,u,4,\u2193", {}),
        ("ROI 1,ROI 2,Network|s,t,positive|s,u,negative", {"statistic": "mask"}),
        ("Table 2. Edges|ROI 1,ROI 2,t|s,t,5|s,u,\u20134|,,|Note. p < 0.05,,", {}),
        ("Edges (a > b)|ROI 1,ROI 2,t|s,t,5|s,u,-4", {"contrast": "a vs b"}),
    ],
)
def test_a_direction_is_found_under_any_heading(read, text, options):
    assert_array_equal(np.sign(values(read(text, **options))[:2]), [1, -1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ROI 1,ROI 2,t (a < b)|s,t,-5|s,u,-4", "only negative values under 'a < b'"),
        ("Edges (a > b)|ROI 1,ROI 2,t|s,t,5|s,u,-4", "outside its columns"),
        ("ROI 1,ROI 2,t|s,t,5|s,u,-4|Note. Positive is b > a.", "outside its columns"),
        ("a > b,s,t,u|s,0,2,-3|t,2,0,4|u,-3,4,0", "outside its columns"),
        ("ROI 1,ROI 2,t|a > b,,|s,t,5|b > a,,|s,u,4", "lacks a region, and has 'a > b'"),
        (",s,t,u|s,1,.2,-.3|t,.2,1,.4|u,-.3,.4,1", "as a connectome has"),
    ],
)
def test_a_direction_that_could_be_misread_is_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_sizes_alone_are_refused():
    with pytest.raises(ValueError, match="only sizes"):
        load_earlier(pd.DataFrame({"ROI 1": ["s"], "ROI 2": ["t"], "|t|": [5]}))


def test_a_few_common_names_are_no_built_in_atlas(read):
    assert "atlas" not in read("ROI 1,ROI 2,t|lh_insula,lh_precuneus,5").source


@pytest.mark.parametrize(("contrast", "sign"), [("drug vs placebo", 1), ("placebo vs drug", -1)])
def test_the_groups_give_an_interaction_its_sign(contrast, sign):
    table = pd.DataFrame({"arm": list(np.repeat(["drug", "placebo"], 4)), "visit": [1, 2] * 4})
    variables = [read_variable(name, column) for name, column in table.items()]
    term = Term(tuple(facing_reference(variable, np.arange(8) // 2) for variable in variables))
    ours = describe_term(Model(Design.without_groups(8, families=np.arange(8) // 2), term))
    earlier = as_interaction(load_earlier(SQUARE, contrast=contrast), ours["variables"])
    assert_allclose(earlier_t(earlier, "total", term, ATLAS)[term.contrasts[0]], sign * T)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_file_of_several_arrays_gets_advice_that_works(suffix, tmp_path):
    """`load_earlier` has no `variable`, which the reader of series would ask for."""
    masks = {"positive": to_matrix(1.0 * (T > 0)), "negative": to_matrix(1.0 * (T < 0))}
    path = tmp_path / f"masks{suffix}"
    if suffix == ".npz":
        np.savez(path, **masks)
    else:
        savemat(path, masks)
    with pytest.raises(ValueError, match=r"holds 2 arrays \(positive, negative\)\. Save the map"):
        load_earlier(path)


@pytest.mark.parametrize("separator", [" vs ", " - ", " > ", " minus "])
@pytest.mark.parametrize("groups", [["age<18", "age>=18"], ["BMI>30", "BMI<25"], ["<18", "adult"]])
def test_a_groups_name_may_hold_an_inequality(read, groups, separator):
    contrast = separator.join(groups)
    assert load_earlier(SQUARE, contrast=contrast).variables[0]["levels"] == groups
    assert read(f"seed,target,t ({contrast})|s,t,3|s,u,-4").variables[0]["levels"] == groups
    reverse = " < ".join(groups[::-1])
    assert load_earlier(SQUARE, contrast=reverse).variables[0]["levels"] == groups


@pytest.mark.parametrize("word", ["hyper-connected", "up-regulated", "hyperconnectivity"])
def test_a_hyphenated_direction_is_held_against_the_signs(read, word):
    with pytest.raises(ValueError, match="contradict"):
        read(f"seed,target,t (a vs b),direction|s,t,3,{word}|s,u,-4,{word}")


def test_a_group_that_starts_like_a_direction(read):
    earlier = read("seed,target,t,contrast|s,t,3,hypertensive-normal|s,u,-4,hypertensive-normal")
    assert earlier.variables[0]["levels"] == ["hypertensive", "normal"]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        (range(8), range(8)),
        (range(1, 9), [f"V{i}" for i in range(1, 9)]),
        (range(1, 9), [f"X{i}" for i in range(1, 9)]),
        (range(8), NAMES),
        (NAMES, range(8)),
    ],
)
def test_a_matrix_as_pandas_or_r_numbers_it(rows, columns, suffix, tmp_path):
    frame = pd.DataFrame(to_matrix(T), rows, columns)
    path = tmp_path / f"m{suffix}"
    if suffix == ".csv":
        frame.to_csv(path)
    else:
        frame.to_excel(path, startrow=2, startcol=1)
    assert_allclose(values(load_earlier(path, atlas=ATLAS)), T)


def test_a_matrix_whose_headings_r_respelled():
    names = [f"7Net-{name}" for name in NAMES]
    frame = pd.DataFrame(to_matrix(T), names, [f"X7Net.{name}" for name in NAMES])
    assert_allclose(values(load_earlier(frame), Atlas(names)), T)


def test_text_around_a_matrix_is_named_and_never_gives_its_direction(read):
    with pytest.warns(UserWarning, match="not used: 'Table 2'"):
        assert_allclose(values(read(f"Table 2|{SQUARE.to_csv()}Note. Uncorrected.")), T)
    with pytest.raises(ValueError, match="outside its columns"):
        read(f"{SQUARE.to_csv()}Note. Positive is b > a.")


def groups_of(earlier):
    return [level for variable in earlier.variables for level in variable["levels"]]


@pytest.mark.parametrize(
    "remark",
    [
        "Table 2. Controls vs patients",
        "Table 2. Controls minus patients",
        "Table 2. HC - SZ",
        "Table 2. HC_vs_SZ",
        "Table 2. Hypoconnectivity in patients",
        "Connections weaker in patients than in controls",
        "Note. Positive t indicates stronger connectivity in controls.",
        "Note. Patients relative to controls.",
    ],
)
@pytest.mark.parametrize("layout", ["{}|region_1,region_2,t|s,t,3", "region_1,region_2,t|s,t,3|{}"])
def test_a_remark_that_may_state_the_direction_stops_the_reader(read, remark, layout):
    with pytest.raises(ValueError, match="outside its columns"):
        read(layout.format(remark))
    assert groups_of(read(layout.format(remark), contrast="a vs b")) == ["a", "b"]


def test_a_title_without_a_direction_is_passed_over(read):
    assert groups_of(read("Table 2 - Edges of the control network|roi1,roi2,t|s,t,3")) == []


@pytest.mark.parametrize("is_matrix", [False, True])
def test_a_sheets_name_may_state_the_direction(tmp_path, is_matrix):
    frame = SQUARE if is_matrix else pd.DataFrame({"roi1": ["s"], "roi2": ["t"], "t": [3]})
    frame.to_excel(tmp_path / "map.xlsx", sheet_name="control > patient", index=is_matrix)
    with pytest.raises(ValueError, match="'control > patient' outside its columns"):
        load_earlier(tmp_path / "map.xlsx")


@pytest.mark.parametrize(
    ("heading", "groups"),
    [
        ("t (a relative to b)", ["a", "b"]),
        ("t (a > b)*", ["a", "b"]),
        ("t (b < a; p < 0.05)", ["a", "b"]),
        ("a > b (t)", ["a", "b"]),
        ("t (p < .05)", []),
    ],
)
def test_the_groups_in_a_heading(read, heading, groups):
    earlier = read(f"Brain region 1,Brain region 2,{heading}|s,t,3|s,u,-4")
    assert groups_of(earlier) == groups
    assert_allclose(values(earlier)[:2], [3, -4])


def test_words_that_are_of_the_controls_need_them_first(read):
    text = "roi1,roi2,t,Connectivity in controls|s,t,3,increased|s,u,4,decreased"
    for contrast in (None, "patient vs control"):
        with pytest.raises(ValueError, match="what happens in controls"):
            read(text, contrast=contrast)
    assert_allclose(values(read(text, contrast="control vs patient"))[:2], [3, -4])


@pytest.mark.parametrize("column", [("1", "0", "0"), ("0.999", "0.4", "0.2")])
def test_marks_of_passing_are_no_p_values(read, column):
    text = "roi1,roi2,t,FDR|s,t,5.1,{}|s,u,-0.9,{}|t,u,0.2,{}"
    with pytest.raises(ValueError, match="no p-values"):
        read(text.format(*column))
    mended = read(text.format(*(1 - float(cell) for cell in column)))
    assert mended.findings["total"].tolist() == [True, False, False]


@pytest.mark.parametrize("q", ["1.2 \u00d7 10\u22124", "1.2x10\u207b\u2074", "1.2*10^-4"])
def test_what_papers_print_around_numbers(read, q):
    earlier = read(f"roi1,roi2,t,q|s,t,4\u2020,{q}|s,u,-1,0.4")
    assert_allclose(values(earlier)[:2], [4, -1])
    assert earlier.findings["total"][:2].tolist() == [True, False]


def test_stars_in_a_matrix(read):
    assert_allclose(values(read(",s,t,u|s,,,|t,3.1*,,|u,-2.2**,0.4,"))[:3], [3.1, -2.2, 0.4])


def test_a_raised_digit_is_no_digit(read):
    with pytest.raises(ValueError, match="not a number"):
        read("roi1,roi2,t|s,t,3\u00b9")


def test_the_ventral_striatum_is_no_comparison(read):
    assert groups_of(read("roi1,roi2,t|s,t,3|Abbreviations: VS, ventral striatum")) == []


@pytest.mark.parametrize(("heading", "cell"), [("Sign", "-"), ("Higher in", "control")])
def test_signs_that_cannot_be_read_are_not_passed_over(read, heading, cell):
    with pytest.raises(ValueError, match="cannot be read as signs"):
        read(f"roi1,roi2,t,{heading}|s,t,3,{cell}|s,u,4,{cell}")


def test_the_heading_of_words_may_name_the_groups(read):
    earlier = read("roi1,roi2,t,control vs patient|s,t,3,increased|s,u,4,decreased")
    assert groups_of(earlier) == ["control", "patient"]
    assert_allclose(values(earlier)[:2], [3, -4])


@pytest.mark.parametrize(
    "text",
    ["s,,,,|t,3.1,,,|u,-2.2,0.4,,|v,5.5,1.1,-1.2,", "1,2,3,4|,,,|3.1,,,|-2.2,0.4,,|5.5,1.1,-1.2,"],
)
def test_a_lower_triangle_keeps_its_empty_first_row(read, text):
    assert_allclose(read(text).statistics["total"][0], [3.1, -2.2, 0.4, 5.5, 1.1, -1.2])


@pytest.mark.parametrize(
    "text",
    ["t,3.1,,|u,-2.2,0.4,|v,5.5,1.1,-1.2", "s,t,u|3.1,-2.2,5.5|,0.4,1.1|,,-1.2"],
)
def test_a_triangle_without_its_diagonal_needs_names_on_both_axes(read, text):
    with pytest.raises(ValueError, match="long side"):
        read(text)


def test_a_region_is_one_however_it_is_spelled(read):
    earlier = read("roi1,roi2,t|t,s,1|u,S.,2|U,t,3")
    assert len(earlier.regions) == 3
    assert_allclose(values(earlier)[:3], [1, 2, 3])
