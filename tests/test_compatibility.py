"""What commit 1e12d4d released still works. The files in saved/ are never rewritten."""

import ast
import inspect
import json
import pickle
import re
import warnings
from operator import attrgetter
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import jeek_connectome
from jeek_connectome import Covariance, DifferentialNetworkClassifier, compare_groups
from jeek_connectome.cli.arguments import build_parser

RELEASE = Path(__file__).parent / "saved/release-1e12d4d"
INTERFACE = json.loads((RELEASE / "interface.json").read_text())
# Defaults that improved. docs/upgrading.md gives the setting that restores each.
NEW_DEFAULTS = {
    ("DifferentialNetworkClassifier", name) for name in ("kind", "smoothing", "selection")
}
NEW_DEFAULTS |= {"--kind", "--no-smoothing", "--selection"}
NEW_DEFAULTS |= {
    ("load_cohort", "radius"),
    "--radius",
    "predict --orientation",
    "predict --denoise",
}


@pytest.fixture(scope="module")
def pickled():
    with warnings.catch_warnings(action="ignore"):  # about scikit-learn's version
        return pickle.loads((RELEASE / "estimators.pickle").read_bytes())


@pytest.mark.parametrize("name", INTERFACE["signatures"])
def test_signatures(name):
    now = inspect.signature(attrgetter(name)(jeek_connectome)).parameters
    then = INTERFACE["signatures"][name]
    positional = [argument for argument, kind, _ in then if kind != "KEYWORD_ONLY"]
    assert list(now)[: len(positional)] == positional
    for argument, kind, default in then:
        assert now[argument].kind.name == kind
        if default is not None and (name, argument) not in NEW_DEFAULTS:
            assert repr(now[argument].default) == default
    added = now.keys() - {argument for argument, _, _ in then}
    assert all(now[argument].default is not inspect.Parameter.empty for argument in added)


def test_flags():
    commands = next(a for a in build_parser()._actions if a.dest == "command").choices
    for name, (destination, n_values, default, choices) in INTERFACE["flags"].items():
        command, flag = name.split()
        (action,) = (
            a for a in commands[command]._actions if flag in (a.option_strings or [a.dest])
        )
        assert (action.dest, action.nargs) == (destination, n_values)
        assert repr(action.default) == default or {flag, name} & NEW_DEFAULTS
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


def test_no_file_uses_another_files_private_attribute():
    root, strays = Path(__file__).parents[1], []
    for path in [*root.glob("jeek_connectome/**/*.py"), *root.glob("workflows/**/*.py")]:
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {"_replace", "_make", "_asdict"}  # the public methods of named tuples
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
