"""Each setting is declared once, and everything that shows it agrees."""

import ast
import inspect
import re
import sys
from pathlib import Path

import pytest

import jeek_connectome as jc
from jeek_connectome.cli.spelling import with_flags
from jeek_connectome.settings.request import OPTIONS, make_request
from jeek_connectome.study.inputs import make_predictor

QUOTE = '"' if sys.platform == "win32" else "'"  # as the shell takes it


def defaults(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


def test_a_study_takes_every_setting_of_its_stages():
    of_study = {
        option.python_name: option.default
        for option in OPTIONS.values()
        if option.stage in ("question", "inference", "evaluation", "storage", "subjects")
    }
    del of_study["as_score"]  # in Python, that is a regressor
    assert of_study | {"n_jobs": None, "verbose": 0, "classifier": None} == defaults(jc.run_study)


def test_the_options_have_the_defaults_of_the_signatures():
    request = make_request({}, n_jobs=None, verbose=0)
    assert make_predictor(request, None).get_params() == defaults(jc.DifferentialNetworkClassifier)
    for name, default in defaults(jc.load_cohort).items():
        if name not in ("lazy", "work_dir", "n_jobs", "verbose"):
            assert (getattr(request.reading, name) or None) == (default or None), name


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"density": 5}, "density, unless 'auto', must be a number above 0"),
        ({"accuracy-permutations": -1}, "n_accuracy_permutations must be"),
        ({"test-kind": "tangent"}, "test_kind must be one of"),
        ({"threshold": "soft"}, "threshold, unless 'auto' or 'rising', must be"),
        ({"cv": "sites"}, "cv, unless 'site' or 'thirds', must be"),
        ({"cov-estimator": "mcd"}, "cov_estimator, unless a scikit-learn estimator, must be"),
        ({"n-times": 100}, "go with `matrices`"),
        ({"earlier-n": [40]}, "`earlier_n` goes with `earlier`"),
        ({"abide.atlas": "aal", "atlas": "ho"}, "takes no `atlas`"),
    ],
)
def test_a_request_is_checked_when_it_is_made(values, message):
    with pytest.raises(ValueError, match=message):
        make_request(values, n_jobs=None, verbose=0)


@pytest.mark.parametrize("name", jc.__all__)
def test_docstrings_give_the_true_defaults(name):
    value = getattr(jc, name)
    for argument, default in re.findall(r"^ *(\w+) : .*default=(.+)$", value.__doc__, re.M):
        assert ast.literal_eval(default) == defaults(value)[argument]


# Their text is not respelled, or else is about objects that only Python can give.
NOT_SHOWN_FOLDERS = ("cli", "settings", "plotting")
NOT_SHOWN_FILES = ("tasks.py", "interface.py", "arguments.py", "in_memory.py")
# Messages name these only where scans were given in memory, or are used outside a study.
ONLY_IN_PYTHON = {"series", "families", "run_study"}


def messages():
    """The library's text in quotes, but for its docstrings."""
    for path in Path(jc.__file__).parent.rglob("*.py"):
        if path.parent.name not in NOT_SHOWN_FOLDERS and path.name not in NOT_SHOWN_FILES:
            nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
            docstrings = [node.value for node in nodes if isinstance(node, ast.Expr)]
            for node in nodes:
                if isinstance(node, ast.Constant) and node not in docstrings:
                    yield str(node.value)


@pytest.mark.slow
def test_every_setting_that_a_message_names_has_a_flag():
    text = "\n".join(messages())
    assert re.findall(r"(?<![-\w])--[a-z].*", text) == []
    named = re.findall(r"`([\w.]+(?:[=(][^`\n]*)?)`", text)
    assert len(named) > 50
    without_flag = {name for name in named if not with_flags(f"`{name}`").startswith("--")}
    assert without_flag == ONLY_IN_PYTHON


@pytest.mark.parametrize(
    ("message", "flags"),
    [
        ("Use `overwrite=True`.", "Use --overwrite."),
        ("`visit='Time point'` or `id_column`", f"--visit {QUOTE}Time point{QUOTE} or --id"),
        ("as in `match=['task-rest', 'run-1']`", "as in --match task-rest --match run-1"),
        ("n_permutations must be a whole number", "--permutations must be a whole number"),
        ("Subject `x1` has no site", "Subject `x1` has no site"),
    ],
)
def test_the_command_line_spells_settings_as_flags(message, flags):
    assert with_flags(message) == flags
