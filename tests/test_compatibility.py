"""What was released still works. The files in saved/ are never rewritten."""

import ast
import inspect
import json
import pickle
import re
import warnings
from dataclasses import replace
from itertools import product
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from saved.freeze import STUDY
from sklearn.base import clone

import jeek_connectome
from jeek_connectome import (
    Covariance,
    DifferentialNetworkClassifier,
    compare_groups,
    estimate_effect,
    evaluate,
    load_results,
    run_study,
    save_results,
)
from jeek_connectome.cli.arguments import build_parser
from jeek_connectome.design.confounds import ConfoundCoding

SAVED = Path(__file__).parent / "saved"
INTERFACES = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(SAVED.glob("*/interface.json"))
}
# Defaults that improved after a release. docs/upgrading.md says how to restore each.
NEW_DEFAULTS = {
    "release-1e12d4d": {
        *(("DifferentialNetworkClassifier", name) for name in ("kind", "smoothing", "selection")),
        *product(("run", "abide"), ("--kind", "--no-smoothing", "--selection")),
        *product(("predict",), ("--orientation", "--denoise", "--radius")),
        ("load_cohort", "radius"),
        ("run", "--radius"),
    }
}
# The density of every release was 0.08, however small the atlas.
NEW_DENSITIES = {"density", "densities", "--density"}
RELEASED = DifferentialNetworkClassifier(density=0.08)


def unpickled(commit):
    with warnings.catch_warnings(
        action="ignore", category=UserWarning
    ):  # about scikit-learn's version
        return pickle.loads((SAVED / f"release-{commit}/estimators.pickle").read_bytes())


@pytest.fixture(scope="module")
def pickled():
    return unpickled("1e12d4d")


@pytest.fixture(scope="module")
def second():
    return unpickled("5d3d4da")


@pytest.mark.parametrize(
    ("release", "name"),
    [(key, name) for key, own in INTERFACES.items() for name in own["signatures"]],
)
def test_signatures(release, name):
    now = inspect.signature(attrgetter(name)(jeek_connectome)).parameters
    then, changed = INTERFACES[release]["signatures"][name], NEW_DEFAULTS.get(release, ())
    positional = [argument for argument, kind, _ in then if kind != "KEYWORD_ONLY"]
    assert list(now)[: len(positional)] == positional
    for argument, kind, default in then:
        assert now[argument].kind.name == kind
        is_new_density = argument in NEW_DENSITIES and now[argument].default == "auto"
        if default is not None and (name, argument) not in changed and not is_new_density:
            assert repr(now[argument].default) == default
    added = now.keys() - {argument for argument, _, _ in then}
    assert all(now[argument].default is not inspect.Parameter.empty for argument in added)


@pytest.mark.parametrize("release", INTERFACES)
def test_flags(release):
    commands = next(a for a in build_parser()._actions if a.dest == "command").choices
    for name, (destination, n_values, default, choices) in INTERFACES[release]["flags"].items():
        command, flag = name.split()
        (action,) = (
            a for a in commands[command]._actions if flag in (a.option_strings or [a.dest])
        )
        assert action.dest == destination
        assert action.nargs == n_values or (flag, action.nargs) == ("--participants", "+")
        is_new = flag in NEW_DENSITIES or (command, flag) in NEW_DEFAULTS.get(release, ())
        assert repr(action.default).replace("WindowsPath", "PosixPath") == default or is_new
        assert action.choices is None or set(choices) <= set(action.choices)


def test_pickled_estimators_predict_and_refit_the_same(pickled):
    X, y = pickled["series"], pickled["groups"]
    known = {"confounds": pd.DataFrame({"age": pickled["age"]}), "sites": pickled["sites"]}
    model = pickled["classifier"]
    for same in (model, clone(model).fit(X, y, **known)):
        assert_allclose(same.predict_proba(X, **known), pickled["chances"], atol=1e-5)
    for name, expected in (("connectivity", "transformed"), ("search", "search_transformed")):
        for same in (pickled[name], clone(pickled[name]).fit(X, y)):
            assert_allclose(same.transform(X), pickled[expected], atol=1e-10)
            assert len(same.edge_table())
    assert isinstance(pickled["covariance"], Covariance)


@pytest.mark.slow
def test_no_file_uses_another_files_private_attribute():
    root, strays = Path(__file__).parents[1], []
    for path in [*root.glob("jeek_connectome/**/*.py"), *root.glob("workflows/**/*.py")]:
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {"_replace", "_make", "_asdict", "_fields"}  # the public names of named tuples
        for node in nodes:
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in (
                "self",
                "super()",
            ):
                name = node.attr
            else:
                name = node.name if isinstance(node, ast.alias) else ""
            if re.match("_[^_]", name) and name not in own:
                strays.append(f"{path.name}: {name}")
    assert strays == []


def test_the_released_tests_can_be_restored(pickled):
    found = compare_groups(
        pickled["series"],
        pickled["groups"],
        atlas=pickled["connectivity"].atlas_,
        confounds=pd.DataFrame({"age": pickled["age"]}),
        sites=pickled["sites"],
        n_permutations=99,
        component_threshold=0.05,
        variances="pooled",
        component_statistic="extent",
    )
    assert found.summary["global_p"] == pickled["global_p"]
    for name, expected in pickled["tests"].items():
        assert_allclose(found.edges[name], expected, atol=1e-6)


def test_explicit_settings_give_the_released_classifier(pickled):
    X, y, model = pickled["series"], pickled["groups"], pickled["classifier"]
    known = {"confounds": pd.DataFrame({"age": pickled["age"]}), "sites": pickled["sites"]}
    for setting in ({"kind": "sqrt"}, {"selection": "soft"}):
        new = DifferentialNetworkClassifier(
            model.atlas, knowledge=model.knowledge, density=0.3, **setting
        )
        assert_allclose(
            new.fit(X, y, **known).predict_proba(X, **known), pickled["chances"], atol=1e-5
        )


@pytest.mark.filterwarnings("ignore::jeek_connectome.JeekWarning")
def test_designs_that_were_right_keep_their_t_and_their_p(second):
    cohort = second["cohort"]
    for name, (y, options, then) in second["tests"].items():
        now = compare_groups(
            cohort.series,
            y,
            atlas=cohort.atlas,
            n_permutations=99,
            component_threshold=0.05,
            direct_measure="partial",
            **options,
        )
        assert_same_numbers(now.components, then.components, name)
        if name == "three groups":  # whose sets of edges passed too often: see docs/upgrading.md
            assert_same_numbers(now.edges, then.edges.drop(columns="network_pair_p_fwe"), name)
            continue
        assert now.summary["global_p"] == then.summary["global_p"]
        assert_same_numbers(now.edges, then.edges, name)
        assert_same_numbers(now.network_pairs, then.network_pairs, name)


@pytest.mark.filterwarnings("ignore::jeek_connectome.JeekWarning")
@pytest.mark.slow
def test_a_pickled_study_is_whole_and_is_what_a_new_one_gives(second, tmp_path):
    cohort, then = second["cohort"], second["results"]
    now = run_study(cohort, RELEASED, **STUDY)
    for name, table in then.tables.items():
        if name != "leading_edges":
            assert_same_table(now.tables[name], table.dropna(axis=1, how="all"), name)
    for study in (then, now):
        assert_allclose(
            study.predict(cohort).iloc[:, 2:], second["predictions"].iloc[:, 2:], atol=1e-5
        )
    assert then.summary.keys() == now.summary.keys()
    assert "Methods" in save_results(then, tmp_path).read_text()
    assert then.classifier.predict(
        second["connectomes"], confounds=cohort.participants[["age"]][:3], sites=list("aba")
    ).shape == (3,)


@pytest.mark.filterwarnings("ignore::jeek_connectome.JeekWarning")
@pytest.mark.slow
def test_redrawn_folds_give_the_released_p(second):
    cohort, options = second["cohort"], {"cv": 2, "n_permutations": 19, "controls": False}
    model, y = clone(RELEASED).set_params(atlas=cohort.atlas), np.arange(20) // 2 % 2
    now = evaluate(model, cohort.series, y, redraw_folds=True, **options).summary
    for key in ("permutation_p", "auc_permutation_p"):
        assert now[key] == second["evaluation"].summary[key]


def with_tables(release):
    pytest.importorskip("pandas", "3", "pandas 2 cannot read the tables that pandas 3 pickled")
    return unpickled(release)


@pytest.fixture(scope="module")
def third():
    return with_tables("e3430a9")


def assert_same_numbers(now, then, name):
    numbers = then.select_dtypes("number")
    assert_allclose(now[numbers.columns], numbers, atol=1e-4, err_msg=name)


def assert_same_table(now, then, name):
    """Compare a study's table, but for a new control and the corrected level of a tested edge."""
    if name == "control_predictions":
        now = now[now["model"] != "differential_edges"]
    if name == "edges":
        levels = then.filter(regex="^(shared|precision_|partial_correlation_)").columns
        is_common = ~then["is_differential"].to_numpy()
        assert_same_numbers(now[is_common], then[is_common], name)
        then = then.drop(columns=levels)
    assert_same_numbers(now, then, name)


@pytest.mark.filterwarnings("ignore::jeek_connectome.JeekWarning")
@pytest.mark.parametrize("name", ["group", "score"])
@pytest.mark.slow
def test_studies_of_the_third_release_open_and_come_out_the_same(third, name, tmp_path, no_figures):
    cohort, folder = third["cohort"], SAVED / "release-e3430a9"
    if name == "group":
        now = run_study(cohort, RELEASED, earlier=folder / "export.npz", motion="fd", **STUDY)
    else:
        now = run_study(replace(cohort, groups=None), RELEASED, test="iq", **STUDY)
    for then in (third[name], load_results(folder / name)):
        assert then.summary.keys() == now.summary.keys()
        assert then.summary["answers"].keys() == now.summary["answers"].keys()
        assert then.summary["searched"] == now.summary["searched"]
        for table in then.tables:
            assert_same_table(now.tables[table], then.tables[table], table)
        assert_same_numbers(then.predict(cohort), third["predictions"][name], name)
        assert "Methods" in save_results(then, tmp_path, overwrite=True).read_text()


@pytest.mark.filterwarnings("ignore::jeek_connectome.JeekWarning")
def test_other_objects_of_the_third_release(third):
    cohort, one_sided = third["cohort"], third["one-sided"].connectivity
    effect = estimate_effect(
        cohort.series, cohort.participants, "group:age", atlas=cohort.atlas, n_permutations=99
    )
    assert_same_numbers(effect.edges, third["effect"].edges, "edges")
    model = DifferentialNetworkClassifier(cohort.atlas, density=0.08)
    scores = evaluate(model, cohort.series, cohort.groups, cv=2, n_permutations=19)
    released_rows = scores.to_frame().drop("differential_edges")
    pd.testing.assert_frame_equal(released_rows, third["evaluation"].to_frame(), atol=1e-5)
    assert scores.summary.keys() == third["evaluation"].summary.keys()
    assert scores.summary["permutation_p"] == third["evaluation"].summary["permutation_p"]
    assert third["search"].transform(third["connectomes"]).shape[0] == 3
    known = {"confounds": cohort.participants[["age"]], "sites": cohort.participants["site"]}
    again = clone(one_sided).fit(cohort.series, cohort.groups, **known)
    assert_allclose(again.individual_, one_sided.individual_, atol=1e-5)


@pytest.mark.filterwarnings("ignore::jeek_connectome.JeekWarning")
@pytest.mark.parametrize(
    ("release", "name"),
    [
        *product(["0.3.0"], ["group", "score"]),
        *product(["0.4.0"], ["group", "score", "focus", "task"]),
    ],
)
def test_later_studies_open_and_predict_as_they_did(release, name, tmp_path, no_figures):
    then = with_tables(release)
    cohort = then["cohorts"][name] if "cohorts" in then else then["cohort"]
    loaded = load_results(SAVED / f"release-{release}" / name)
    assert loaded.tables.keys() == then[name].tables.keys()
    assert loaded.summary["answers"] == then[name].summary["answers"]
    for table in loaded.tables:
        assert_same_numbers(loaded.tables[table], then[name].tables[table], table)
    for study in (loaded, then[name]):
        assert_same_numbers(study.predict(cohort), then["predictions"][name], name)
        assert "Methods" in save_results(study, tmp_path, overwrite=True).read_text("utf-8")


@pytest.mark.filterwarnings("ignore::jeek_connectome.JeekWarning")
@pytest.mark.parametrize("release", ["e3430a9", "0.3.0", "0.4.0"])
def test_an_export_replicates_as_it_did(release):
    then = with_tables(release)
    export = SAVED / f"release-{release}/export.npz"
    now = run_study(then["cohort"], earlier=export, motion="fd", **STUDY | {"cv": "none"})
    for connection in ("direct", "total"):
        expected = then["group"].summary["replication"][connection]["effect_size"]
        assert_allclose(now.summary["replication"][connection]["effect_size"], expected, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::jeek_connectome.JeekWarning")
@pytest.mark.parametrize("name", ["search", "tested", "subjects"])
def test_estimators_of_0_4_transform_and_refit_the_same(name):
    then = with_tables("0.4.0")
    X, y = then["cohort"].series, then["cohort"].groups
    assert then["transformed"][name].size
    for same in (then[name], clone(then[name]).fit(X, y)):
        assert_allclose(same.transform(X), then["transformed"][name], atol=1e-6)


def test_a_site_that_was_read_as_a_number_is_still_known():
    coding = ConfoundCoding({}, {"site": {"1": 0.5, "2": 0.5}})
    matrix = coding.matrix(pd.DataFrame({"site": ["01", "2", "3"]}))
    assert matrix.tolist() == [[0.5, -0.5], [-0.5, 0.5], [0, 0]]
