"""The examples in the docstrings, and on the pages about extending."""

import doctest
import re
from importlib import import_module
from pathlib import Path

import pytest

import seizure_lightning as sl

PACKAGE = Path(sl.__file__).parent
WITH_EXAMPLES = sorted(path for path in PACKAGE.rglob("*.py") if ">>> " in path.read_text(encoding="utf-8"))


@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=lambda path: path.relative_to(PACKAGE).as_posix())
def test_the_examples_give_what_they_show(path):
    module = import_module(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
    result = doctest.testmod(module)
    assert result.attempted > 0
    assert result.failed == 0


def run_page(page):
    blocks = re.findall(r"(?s)```python\n(.*?)```", (PACKAGE.parent / "docs" / page).read_text(encoding="utf-8"))
    names = {"__name__": "__main__"}
    exec("\n".join(blocks), names)
    return names


def test_the_code_on_the_pages_about_extending_runs():
    assert issubclass(run_page("own-model.md")["Checked"], sl.Detector)
    assert run_page("own-features.md")["data"].shape == (2 + 30 + 19,)


def test_the_code_on_the_page_about_pretraining_hands_its_weights_over(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_page("pretraining.md")
    assert names["model"].network.body[0].weight.equal(names["task"].network.body[0].weight)
