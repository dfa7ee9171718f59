"""The code in the manual runs, and prints what the manual says."""

import doctest
import re
import runpy

import matplotlib
import numpy as np
import pytest

import fastnlsw as nl
from common import ROOT

matplotlib.use("agg")
NAMES = [name for name in nl.__all__ if not name.startswith("_")]
# The script of the page on clusters needs two ranks, and so tests/mpi runs it.
PAGES_WITH_CODE = [
    path.stem
    for path in sorted((ROOT / "docs").glob("*.md"))
    if "```python" in path.read_text("utf-8") and path.stem != "cluster"
]


@pytest.mark.parametrize("name", NAMES)
def test_each_public_name_has_an_example_that_holds(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    text = getattr(nl, name).__doc__
    test = doctest.DocTestParser().get_doctest(text, {"nl": nl, "np": np}, name, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert tried and not failed


def test_the_reference_lists_each_public_name_once():
    page = (ROOT / "docs/reference.md").read_text("utf-8")
    assert sorted(
        re.findall(r"^\.\. auto(?:class|function|exception):: (\w+)", page, re.M)
    ) == sorted(NAMES)


def test_the_version_is_the_same_everywhere():
    assert f"\nversion: {nl.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"version {nl.__version__}." in (ROOT / "docs/index.md").read_text("utf-8")


def test_the_gallery_shows_the_code_of_each_example():
    shown = re.findall(
        r"literalinclude} ../examples/(.*)", (ROOT / "docs/examples.md").read_text("utf-8")
    )
    assert sorted(shown) == sorted(path.name for path in (ROOT / "examples").glob("*.*"))


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES_WITH_CODE)
def test_a_page_prints_what_it_says_and_draws_its_figures(tmp_path, monkeypatch, page):
    text, figures = (ROOT / f"docs/{page}.md").read_text("utf-8"), tmp_path / "figures"
    figures.mkdir()
    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / "docs/run_page.py")["run"](text, figures)
    assert {path.name for path in figures.iterdir()} == set(re.findall(r"images/(.*)\)", text))
