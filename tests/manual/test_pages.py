"""The docs' links lead somewhere, their Python runs, and their lists are whole."""

import re
from pathlib import Path

import pytest

import glucast
from glucast_cli.main import COMMANDS

ROOT = Path(__file__).parents[2]
MANUAL = sorted(ROOT.glob("docs/**/*.md"))
PAGES = [ROOT / "README.md", *MANUAL, *sorted(ROOT.glob("firmware_bridge/**/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_files_that_a_page_names_exist(page):
    paths = re.findall(
        r"`((?:core|edge|evaluate|train|convert|hil|cli|tests|firmware_bridge)/[\w/.]*)`", page.read_text()
    )
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_pages_that_the_code_names_exist():
    files = [ROOT / "Makefile", *ROOT.glob("*/glucast*/**/*.py"), *ROOT.glob("tests/**/*.py")]
    named = {path for file in files for path in re.findall(r"docs/[\w/]+\.md", file.read_text())}
    assert named
    assert [path for path in sorted(named) if not (ROOT / path).exists()] == []


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("README.md", [f"({page.relative_to(ROOT)})" for page in MANUAL]),
        ("README.md", [f"`{command}`" for command in COMMANDS]),
        ("docs/reference/forecasts.md", [f"`{status}`" for status in glucast.Status]),
        ("docs/reference/api.md", [f"`{name}" for name in glucast.__all__]),
    ],
    ids=["pages", "commands", "statuses", "api"],
)
def test_a_list_is_whole(page, names):
    assert [name for name in names if name not in (ROOT / page).read_text()] == []


def test_the_tables_are_where_the_architecture_page_says():
    tables = re.findall(r"`([A-Z]+)` in `(.*?)`", (ROOT / "docs/architecture.md").read_text())
    assert tables
    for name, path in tables:
        assert f"\n{name} = {{" in (ROOT / path).read_text()


def test_the_python_examples_run(cli, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cli("simulate", "-o", "trace.csv", "--days", 1)
    for example in re.findall(r"```python\n(.*?)```", (ROOT / "docs/reference/api.md").read_text(), re.DOTALL):
        exec(example, {})
    assert capsys.readouterr().out.startswith("ok 1")
