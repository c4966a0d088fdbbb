"""The file of reasons beside `detect`'s events."""

import numpy as np
import pytest

import seizure_lightning as sl
from seizure_lightning.io.annotations.detect_files import Reasons

DECODED = np.array([[0.9, 1.26, np.nan, 0, 2, 1], [0.1, -3, 0.5, 0, 0, 0]])


@pytest.fixture
def written(tmp_path):
    Reasons.from_runs({1: DECODED}, 3, ["itself", "change"], ["A-B", "B-C", "C-D"]).write(tmp_path / "x_reasons.csv")
    return tmp_path / "x_reasons.csv"


def test_the_table_names_the_leading_channels(written):
    assert written.read_text() == "second,itself,change,channels\n0,nan,nan,\n1,1.3,nan,B-C C-D\n2,-3.0,0.5,\n"


def test_it_is_read_back(written, tmp_path):
    Reasons.read(written, 3).write(tmp_path / "again.csv")
    assert (tmp_path / "again.csv").read_text() == written.read_text()


def test_the_reasons_of_another_recording_are_refused(written):
    with pytest.raises(sl.InputError, match="Run detect again"):
        Reasons.read(written, 4)
