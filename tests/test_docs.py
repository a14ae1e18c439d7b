"""Run each page's code, in a folder that holds the files that the pages speak of."""

import doctest
import inspect
import re
import shlex
from dataclasses import is_dataclass
from functools import partial
from pathlib import Path

import pytest
from conftest import IS_WINE, WINE_STALLS_DASK

import jeek_connectome
from jeek_connectome.cli import build_parser, main
from jeek_connectome.cli.demo import write_demo
from jeek_connectome.knowledge import Knowledge

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SUBMODULES = ("knowledge", "plotting", "simulation", "solver")
MODULES = [jeek_connectome, *(getattr(jeek_connectome, name) for name in SUBMODULES)]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.M | re.S)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jeek_connectome.JeekWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
def test_the_code_runs(page, tmp_path, monkeypatch, no_figures):
    if IS_WINE and "Client(" in page.read_text():
        pytest.skip(WINE_STALLS_DASK)
    monkeypatch.chdir(tmp_path)
    write_demo(tmp_path, size=8)
    study = jeek_connectome.load_cohort("derivatives", "participants.tsv", "diagnosis")
    names = {"time_series": study.series, "diagnosis": study.groups}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for command in re.findall(r"jeek-connectome (.*)", code.replace("\\\n", " ")):
            words = shlex.split(command, comments=True)
            if words[0] in ("abide", "demo") or "--scheduler" in words:  # tested elsewhere
                assert build_parser().parse_args(words).out
            else:
                assert main(words) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link, heading in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / (link or page.name)
        assert target.exists()
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert heading in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_api_page_lists_every_public_name():
    text = (ROOT / "docs/api.md").read_text()
    assert [name for module in MODULES for name in module.__all__ if f"`{name}`" not in text] == []


def test_the_architecture_names_the_whole_package_and_no_file_that_is_gone():
    text = (ROOT / "docs/architecture.md").read_text()
    package = ROOT / "jeek_connectome"
    folders = [f"{path.parent.name}/" for path in package.glob("*/__init__.py")]
    modules = [path.name for path in package.glob("*.py")]
    assert [name for name in folders + modules if f"`{name}`" not in text] == []
    named = re.findall(r"`([\w/]+\.py)`", text)
    assert [x for x in named if not (package / x).exists() and not (ROOT / x).exists()] == []


def public_names():
    """With their own methods. Those of a kind of knowledge are for the estimators to call."""
    for module in MODULES:
        for value in map(partial(getattr, module), module.__all__):
            if callable(value):
                yield value
            if inspect.isclass(value) and Knowledge not in value.__mro__[1:]:
                yield from (
                    method
                    for name, method in vars(value).items()
                    if inspect.isfunction(method) and not name.startswith(("_", "set_", "get_"))
                )


@pytest.mark.parametrize("value", list(public_names()), ids=lambda value: value.__qualname__)
def test_each_parameter_is_explained_in_place(value):
    text = inspect.getdoc(value)
    assert not re.search(r"%\(|As in `", text)
    # A class of results is not made by users, and lists its attributes.
    if inspect.isclass(value) and (is_dataclass(value) or issubclass(value, tuple | Warning)):
        return
    explained = re.findall(r"^\**([\w, ]+?)(?: :.*)?\n    \S", text, re.M)
    explained = {name for names in explained for name in names.split(", ")}
    assert inspect.signature(value).parameters.keys() - {"self"} <= explained


@pytest.mark.filterwarnings("ignore::jeek_connectome.JeekWarning")
@pytest.mark.parametrize(
    "value", [v for v in public_names() if ">>>" in v.__doc__], ids=lambda value: value.__name__
)
def test_the_example_gives_its_output(value, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if "derivatives" in value.__doc__:
        write_demo(tmp_path, size=4)
    names = {value.__name__: value}
    example = doctest.DocTestParser().get_doctest(value.__doc__, names, value.__name__, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0


def test_the_workflow_runs_the_readmes_commands():
    workflow = (ROOT / ".github/workflows/tests.yml").read_text()
    commands = re.findall(r"^ +run: (.*)", workflow, re.M)
    assert len(commands) == 4
    assert set(commands) <= set((ROOT / "README.md").read_text().splitlines())
