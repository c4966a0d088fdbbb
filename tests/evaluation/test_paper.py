import shutil
import subprocess

import numpy as np
import pytest
from scipy import stats

from seizure_lightning.evaluation.statistics import paired_test
from seizure_lightning.evaluation.sweeps import comparisons, paper
from seizure_lightning.evaluation.sweeps.tables import Line

NAMES = [r"\input{x} & 100% $_^~#", "[a] γ-band", "smmnet model.bands=[[4,7],[8,12],[25,79]] model.learn_bands=false"]


def line(name, values, protocol="kfold"):
    keys = ["mcc", "auc_roc", "event_fp_per_day", "d_prime", "latency"]
    subjects = {f"p{number}": dict.fromkeys(keys, value) for number, value in enumerate(values)}
    return Line(name, name, "a_cohort", protocol, None, 1, subjects)


@pytest.mark.parametrize("patients", [4, 8, 20])
def test_with_no_true_difference_the_test_rejects_in_at_most_6_percent(patients):
    rng = np.random.default_rng(patients)
    tries = rng.beta(5, 1, (2, 600, patients)) ** rng.uniform(1, 4, patients)  # skewed, and unlike between patients
    assert np.mean([paired_test(differences) < 0.05 for differences in tries[0] - tries[1]]) <= 0.06


@pytest.mark.parametrize("patients", [2, 7, 16])
def test_the_p_value_is_scipys(patients):
    differences = np.random.default_rng(patients).normal(0.5, 1, patients)
    expected = stats.permutation_test([differences], np.mean, permutation_type="samples", n_resamples=np.inf).pvalue
    assert paired_test(differences) == pytest.approx(expected, abs=0.01 if patients > 14 else 1e-12)


def test_holms_correction_counts_every_row_and_metric():
    lines = [line("a", np.zeros(8)), line("b", np.arange(1, 9)), line("c", [1, -1, None, 2, -2, 0, 0, 0])]
    tests = comparisons.against(lines[0], lines, ["mcc", "auc_roc"])
    assert [(test.patients, test.p, test.p_holm) for test in tests[::2]] == [(8, 2 / 256, 8 / 256), (7, 1, 1)]
    assert "With 4 patients, no difference" in comparisons.note(
        comparisons.against(line("a", [0] * 4), [line("b", [1] * 4)], ["mcc"])
    )


def test_the_best_held_out_mean_is_bold():
    lines = [line("low", [1, 1]), line("high", [2, 2]), line("leak", [3, 3], "kfold, SEEN IN TRAINING")]
    rows = paper.latex_tables(lines, ["mcc", "event_fp_per_day"], [], {"a_cohort": ""}).split("raggedright")[1:]
    assert [["textbf" in cell for cell in row.split("&")[1:]] for row in rows] == [
        [False, True],
        [True, False],
        [False] * 2,
    ]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_table_compiles_fits_the_page_and_keeps_text_as_text(tmp_path):
    lines = [line(name, [-0.125, -1234.5 * index, None]) for index, name in enumerate(NAMES)]
    keys = list(lines[0].subjects["p0"])
    table = paper.latex_tables(lines, keys, [(one, key) for one in lines for key in keys], {"a_cohort": "† p < 1"})
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{table}\end{{document}}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout
