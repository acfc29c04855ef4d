"""The examples in the README and the docs run, and print what they are shown to print."""

import doctest
import re
import runpy
from pathlib import Path

import pytest

import sklearn_pce

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(text_of(p))], ids=lambda p: p.name
)
def test_examples_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for code, shown in EXAMPLE.findall(text_of(page)):
        exec(code, namespace)
        printed = capsys.readouterr().out
        flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        assert doctest.OutputChecker().check_output(shown, printed, flags), printed


def test_the_example_script_finds_the_leading_input(capsys):
    runpy.run_path(str(ROOT / "docs" / "example.py"))
    assert re.search(r"x0 +uniform.* 0\.3139 .* 0\.5576", capsys.readouterr().out)


def anchors(page):
    prose = re.sub(r"```.*?```", "", text_of(page), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield f"{path}#{anchor}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert list(broken_links(page)) == []


def test_broken_files_and_anchors_are_seen(tmp_path):
    (tmp_path / "a.md").write_text(
        "# One, two\n[ok](#one-two) [x](#three) [y](a.md#four) [z](b.md)"
    )
    assert list(broken_links(tmp_path / "a.md")) == ["#three", "a.md#four", "b.md#"]


def test_the_reference_names_the_whole_public_interface():
    reference = text_of(ROOT / "docs" / "reference" / "interface.md")
    members = [name for name in vars(sklearn_pce.Expansion) if not name.startswith("_")]
    assert [n for n in sklearn_pce.__all__ + members if not re.search(rf"\b{n}\b", reference)] == []


def test_the_tutorial_works_for_someone_who_brings_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, *others = (code for code, _ in EXAMPLE.findall(text_of(ROOT / "docs" / "tutorial.md")))
    exec(first, {})
    exec("".join(others), {})
    assert {"indices.csv", "sobol.png"} <= {path.name for path in tmp_path.iterdir()}


def test_the_tutorial_leaves_a_trailing_comma_to_our_own_message(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, *others = (code for code, _ in EXAMPLE.findall(text_of(ROOT / "docs" / "tutorial.md")))
    exec(first, {})
    (tmp_path / "runs.csv").write_text(text_of(tmp_path / "runs.csv").replace("\n", ",\n"))
    with pytest.raises(ValueError, match="Unnamed: 7"):
        exec("".join(others), {})
