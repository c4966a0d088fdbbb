import numpy as np
import pytest

import seizure_lightning as sl
from seizure_lightning.io.annotations.detect_files import scores_beside

AS_WRITTEN_BY = {
    "detect": "second,score\n0,0.1234567890123456\n1,nan\n2,1e-05\n",
    "pandas": ",second,score\n0,0,0.1234567890123456\n1,1,\n2,2,1e-05\n",
    "R": '"","second","score"\n"1",0,0.1234567890123456\n"2",1,NA\n"3",2,1e-05\n',
    "a German spreadsheet": "\ufeffScore;Second\r\n0,1234567890123456;0\r\n;1\r\n0,00001;2\r\n;\r\n",
    "MATLAB": "second\tscore\n0\t0.1234567890123456\n1\tNaN\n2\t1e-05\n",
}


def read(text, folder):
    (folder / "x_scores.csv").write_text(text, encoding="utf-8", newline="")
    return scores_beside(folder / "x.tsv")


@pytest.mark.parametrize("program", AS_WRITTEN_BY)
def test_another_programs_scores_are_read_exactly(program, tmp_path):
    np.testing.assert_array_equal(read(AS_WRITTEN_BY[program], tmp_path), [0.1234567890123456, np.nan, 1e-5])


@pytest.mark.parametrize(
    "text,cause",
    [
        ("time,score\n0,0.5\n", "each of the two columns"),
        ("second,score\n1,0.5\n2,0.5\n", "second 1 in the place of second 0"),
        ("second,score\n0,0,5\n1,0,25\n", "second 0 in the place of second 1"),
        ("second,score\n0,0.5\n1,high\n", "high"),
        ("second,score\n0,0.5\n1,inf\n", "second 1 is infinite"),
        ("", "No columns"),
    ],
)
def test_wrong_scores_are_refused_with_their_cause(text, cause, tmp_path):
    with pytest.raises(sl.InputError, match=f"x_scores.csv.*{cause}"):
        read(text, tmp_path)
