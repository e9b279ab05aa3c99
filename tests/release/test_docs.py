"""Runs each page's `sh` and `python` blocks in order, in an empty folder."""

import re
import shlex
from pathlib import Path

import pytest

import calibapp
from benchmarks.__main__ import NAMES
from scripts import make_reference

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# These install or start services. CI runs the Makefile and pip, and the batch tests run Dask.
SET_UP = re.compile(
    r"make (run|quick|test|lint|bench|lowest)|py -3.14 -m venv|.*pip install|.*Scripts\\"
    r"|dask (scheduler|worker)|.*--scheduler"
)


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_commands_and_snippets_run(cli, page):
    names = {"__name__": "snippet"}
    for language, code in blocks(page):
        assert language in ("sh", "python", "console", "text", "toml")
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        for line in code.replace("\\\n", "").splitlines() * (language in ("sh", "console")):
            if language == "console":
                assert SET_UP.match(line), line
            else:
                program, *words = shlex.split(line, comments=True)
                ran = cli(*words)
                assert (program, ran.code) == ("calibapp", 0), (line, ran.err)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_benchmarks_exist(page):
    text = page.read_text(encoding="utf-8")
    for target, heading in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
    assert set(re.findall(r"python -m benchmarks (\w+)", text)) <= set(NAMES)


def test_the_reference_is_that_of_the_docstrings():
    assert all(page.read_text(encoding="utf-8") == text for page, text in make_reference.pages().items())


def test_the_example_plugin_needs_only_the_core():
    source = (ROOT / "examples" / "calibapp_example" / "calibapp_example.py").read_text(encoding="utf-8")
    imported = set(re.findall(r"\w+", re.search(r"from calibapp.plugin import \((.*?)\)", source, re.DOTALL)[1]))
    assert imported - {"Array", "Settings", "FREQUENCY", *calibapp.__all__} == set(make_reference.CORE)
