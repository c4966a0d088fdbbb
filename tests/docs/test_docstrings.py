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


@pytest.mark.parametrize("page", ["own-model.md", "own-features.md"])
def test_the_code_on_the_pages_about_extending_runs(page):
    blocks = re.findall(r"(?s)```python\n(.*?)```", (PACKAGE.parent / "docs" / page).read_text(encoding="utf-8"))
    names = {"__name__": "__main__"}
    exec("\n".join(blocks), names)
    assert names["data"].shape == (2 + 30 + 19,) if "features" in page else issubclass(names["Checked"], sl.Detector)
