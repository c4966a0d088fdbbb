"""Input beyond a limit is refused before it is taken in. `scripts/benchmark.py limits` times that."""

import os
import shutil
import subprocess
import tracemalloc
from pathlib import Path

import openpyxl
import pytest
from helpers import seizures_in, write_long

import seizure_lightning as sl
from seizure_lightning.evaluation.run_folder import read_yaml
from seizure_lightning.io import sheets
from seizure_lightning.io.annotations.reviews import read_labels
from seizure_lightning.io.files import read_json


def test_an_unrelated_table_is_dismissed_by_its_first_lines(tmp_path):
    write_long(tmp_path / "a.edf", 60, notes=[(20, 15, "sz")])
    with (tmp_path / "export.csv").open("w") as file:
        file.write("t,x,y\n" + "1,2,3\n" * 20_000)
        file.truncate(140 << 20)
    tracemalloc.start()
    marks = seizures_in(tmp_path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert marks == {"a.edf": [(20, 35)]}
    assert peak < 20 << 20


@pytest.mark.parametrize(
    ("body", "words"),
    [("a,1,2\n" * 1_000_000, "100,000 lines"), ("a,1,2" + "," * 3_000_000, "2,000,000 cells")],
    ids=["long", "wide"],
)
def test_a_huge_label_table_is_refused(tmp_path, refused, body, words):
    write_long(tmp_path / "a.edf", 60)
    (tmp_path / "labels.csv").write_text(f"file,onset,offset\n{body}")
    assert f"labels.csv has over {words}" in refused("inspect", tmp_path)


def test_a_huge_workbook_is_refused_only_if_it_holds_labels(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_TEXT_BYTES", 1000)
    write_long(tmp_path / "a.edf", 60)
    book = openpyxl.Workbook()
    book.active.append(["x", "y"])
    book.save(tmp_path / "book.xlsx")
    assert seizures_in(tmp_path) == {"a.edf": None}
    book.active.append(["file", "onset", "offset"])
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(sl.InputError, match="when it is unpacked"):
        sl.read_cohort(tmp_path)


@pytest.mark.parametrize("read", [read_json, read_labels, read_yaml])
def test_deep_nesting_is_refused(tmp_path, read):
    (tmp_path / "deep").write_text("[" * 100_000 + "]" * 100_000)
    with pytest.raises(sl.InputError, match="deep "):
        read(tmp_path / "deep")


REFERENCES = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(30))


@pytest.mark.parametrize("text", ["x: " + "[" * 5000 + "]" * 5000, REFERENCES], ids=["deep", "references"])
def test_a_config_beyond_the_limits_is_refused(tmp_path, refused, text):
    (tmp_path / "model").mkdir()
    (tmp_path / "model/mine.yaml").write_text(text)
    assert "mine.yaml has over" in refused("train", "--config-dir", tmp_path, "model=mine")
    assert "over 20 levels" in refused("train", "+x=" + "[" * 5000 + "]" * 5000)


def test_an_unsupported_python_is_named_before_a_venv_is_made(tmp_path):
    root = Path(__file__).parents[2]
    (tmp_path / "scripts").mkdir()
    for name in ("scripts/run", "pyproject.toml", "requirements.lock"):
        shutil.copy(root / name, tmp_path / name)
    old = tmp_path / "python3.9"
    old.write_text(f'#!/bin/sh\nexec {shutil.which("python3")} -c "import sys; sys.version_info = (3, 9, 0)\n$2"\n')
    old.chmod(0o755)
    result = subprocess.run(
        [tmp_path / "scripts/run", "true"], env=os.environ | {"PYTHON": str(old)}, capture_output=True
    )
    assert result.returncode == 1
    [line] = result.stderr.decode().splitlines()
    assert "3.11, 3.12 or 3.13" in line
    assert not (tmp_path / ".venv").exists()
