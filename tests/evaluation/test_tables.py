"""Users' text stays text."""

import subprocess
import sys

import pytest
from markdown_it import MarkdownIt

from seizure_lightning.evaluation import tables

TEXTS = ["[a](b)", "[x", "*y*", "<b>c</b>", "a\\|b", "a|b", "`d`", "e_f_ &amp;"]


@pytest.mark.parametrize("text", TEXTS)
def test_markdown(text):
    tokens = MarkdownIt("commonmark").enable("table").parse(tables.markdown("title", ["name", "n"], [[text, 1]]))
    cell = [token for token in tokens if token.type == "inline"][-2]
    assert [(child.type, child.content) for child in cell.children] == [("text", text)]


def test_latex():
    rows = list(map(tables.latex_text, TEXTS))
    assert not any(row[0] in "[*" or "<" in row or "|" in row for row in rows)  # \\ takes a [ or a * as its own


def test_greek_letters_survive_a_windows_code_page(bids, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    command = [sys.executable, "-m", "seizure_lightning", "analyze", next(bids.rglob("*.edf")), "-o", tmp_path]
    assert b"Student-t" in subprocess.run(command, capture_output=True, check=True).stdout
