import importlib

from seizure_lightning.source_code import code_digest


def test_editing_a_constant_that_was_imported_by_name_changes_the_digest(tmp_path, monkeypatch):
    (tmp_path / "my_bands.py").write_text("BANDS = [(8, 12)]\n")
    (tmp_path / "my_features.py").write_text("from my_bands import BANDS\n\nclass Mine: ...\n")
    monkeypatch.syspath_prepend(tmp_path)
    mine = importlib.import_module("my_features").Mine
    before = code_digest(mine)
    (tmp_path / "my_bands.py").write_text("BANDS = [(4, 7)]\n")
    assert code_digest(mine) != before
