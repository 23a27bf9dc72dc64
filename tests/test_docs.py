"""The Python and YAML examples in the README and the docs really run."""

import re
import sys
import types
from pathlib import Path

import pytest

from mlsa.studies.pipeline.flow import Flow
from mlsa.studies.pipeline.settings import read_user_settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mine = types.ModuleType("mine")  # the file that the reader of race.md has saved
    exec(blocks(ROOT / "docs" / "race.md", "python")[0], vars(mine))
    monkeypatch.setitem(sys.modules, "mine", mine)
    exec("\n".join(blocks(page, "python")), {})
    assert capsys.readouterr().out


def test_settings_examples(tmp_path):
    (tmp_path / "book.py").write_text(blocks(ROOT / "README.md", "python")[0])
    examples = [block for page in PAGES for block in blocks(page, "yaml")]
    assert examples
    for example in examples:
        (tmp_path / "settings.yaml").write_text(example)
        assert Flow(
            "quick", read_user_settings(tmp_path / "settings.yaml"), root=tmp_path
        ).to_simulate


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for name, section in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if section:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings]
            assert section in anchors, f"{name}#{section}"


def test_every_stored_column_is_described():
    page, tables = (
        (ROOT / "docs" / "columns.md").read_text(),
        list(ROOT.glob("data/standard/*/*.csv")),
    )
    columns = {
        column for table in tables for column in table.read_text().partition("\n")[0].split(",")
    }
    # A level statistic is described by its parts.
    parts = {part for column in columns for part in re.split(r"(?=_mean|_variance)", column)}
    assert tables and [part for part in parts if f"`{part}`" not in page] == []
