import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import eeg, read_rows, shows_warnings, write_bids, write_edf
from scipy import optimize, stats
from sklearn.metrics import roc_auc_score

import seizure_lightning as sl
from seizure_lightning.cli import main
from seizure_lightning.features import index
from seizure_lightning.features.block import Block
from seizure_lightning.features.index import NonGaussianity
from seizure_lightning.ops.filters import filter_bank
from seizure_lightning.study.non_gaussianity import comparison as study
from seizure_lightning.study.non_gaussianity import simulation as simulate


@shows_warnings
def test_a_recording_in_both_conventions_and_by_region(tmp_path, capsys):
    path = write_edf(tmp_path / "x.edf", eeg(seconds=50), notes=[(20, 22, "sz")])
    assert main(["analyze", str(path), "-o", str(tmp_path / "a"), "--regions"]) == 0
    assert "Left out gamma" in capsys.readouterr().err
    assert main(["analyze", str(path), "-o", str(tmp_path / "b"), "--convention", "wishart"]) == 0
    student, wishart = (read_rows(tmp_path / name / "index.csv") for name in "ab")
    assert list(student[0]) == ["second", "delta", "theta", "alpha", "beta"]
    assert len(student) == 50
    x = filter_bank(torch.from_numpy(sl.read_recording(path).read()), [(13, 24)], 200)[0]
    nu = float(sl.fit_smm(x[:, 18 * 200 : 33 * 200]).nu)
    assert (float(student[25]["beta"]), float(wishart[25]["beta"])) == pytest.approx((1 / nu, 1 / (nu + 18)), abs=3e-4)
    assert json.loads((tmp_path / "b/index.json").read_text())["convention"] == "wishart"
    assert (tmp_path / "a/index.png").exists()
    assert len(list(tmp_path.glob("a/index_*.csv"))) == 5


def test_bic_against_scipys_densities():
    x = torch.from_numpy(stats.multivariate_t(None, [[2, 1], [1, 3]], 3, seed=0).rvs(1000).T).float()
    block = Block(x, 200, 0, range(2, 3), ["C3", "C4"], torch.eye(2), torch.zeros(2, 5))
    extractor = NonGaussianity(band=(1, 95), window=5, compare=True, sfreq=200)
    nu, _, gaussian, cauchy, skewed = extractor.compute(block)[0].tolist()
    y = filter_bank(x, [(1, 95)], 200)[0].double().numpy().T

    def deviance(nu):
        def cost(p):
            return -2 * stats.multivariate_t(None, (root := np.array([[p[0], 0], p[1:]])) @ root.T, nu).logpdf(y).sum()

        return optimize.minimize(cost, [1, 0.5, 1]).fun

    smm = deviance(nu) + np.log(1000)
    assert 4 * np.log(1000) - stats.chi2(4).ppf(0.999) < skewed < 4 * np.log(1000) + 0.1  # by Wilks's theorem
    assert extractor.compute(replace(block, x=x + x.square().clamp(max=50)))[0, 4] < 0
    assert cauchy == pytest.approx(deviance(1) - smm, abs=0.05)
    assert gaussian == pytest.approx(
        -2 * stats.multivariate_normal(None, y.T @ y / 1000).logpdf(y).sum() - smm, abs=0.05
    )


def test_the_studys_statistics_against_brute_force(monkeypatch):
    monkeypatch.setattr(study, "_DRAWS", 50)
    rng, patient = np.random.default_rng(0), np.arange(5).repeat(40)
    seizure = rng.random(200) < 0.3
    values = (rng.normal(size=200) + seizure + patient / 3).round(1)
    samples = [
        np.concatenate([np.flatnonzero(patient == p) for p in np.arange(5).repeat(row.astype(int))])
        for row in study._draws(5)
    ]
    aucs = [roc_auc_score(seizure[index], values[index]) for index in samples]
    found = study.separation({"x": values}, seizure, patient)["x"]["auc"]
    assert list(found.values()) == pytest.approx([aucs[0], *np.quantile(aucs[1:], [0.025, 0.975])])
    differences = [values[(patient == p) & seizure].mean() - values[(patient == p) & ~seizure].mean() for p in range(5)]
    assert study.contrast(values, seizure, patient)["p"] == pytest.approx(stats.ttest_1samp(differences, 0).pvalue)
    bic = rng.normal(1, 1, (200, 3))
    assert study.model_choice({"x": bic}, patient)["x"]["share"]["smm"]["value"] == (bic > 0).all(1).mean()


@pytest.mark.parametrize("selection,windows", [("all", 240), ("paper", 52)])
def test_the_study_of_a_cohort(selection, windows, tmp_path, capsys):
    write_bids(tmp_path / "cohort", "AB")
    assert main(["analyze", str(tmp_path / "cohort"), "-o", str(tmp_path), "--selection", selection]) == 0
    result = json.loads((tmp_path / "study.json").read_text())
    assert (result["windows"], list(result["roc"])) == (windows, ["delta", "theta", "alpha", "beta", "rms"])
    assert "optimistic" in capsys.readouterr().out
    assert (tmp_path / "study.png").exists()


def test_the_simulation_agrees_with_the_paper(monkeypatch, tmp_path):
    monkeypatch.setattr(simulate, "DIAGONALS", simulate.DIAGONALS[4::10])  # the errors hardly depend on them
    assert main(["simulate", "-o", str(tmp_path), "--channels", "19", "--windows", "15", "100"]) == 0
    for row, limits in zip(read_rows(tmp_path / "synthetic_errors.csv"), [(0.5, 6), (0.25, 2.5)], strict=True):
        assert float(row["nu_percent"]) <= limits[0]
        assert float(row["scale_percent"]) <= limits[1]


def test_thinning_a_slow_band_changes_no_choice_of_model(shared, monkeypatch):
    recording = sl.read_recording(sorted((shared / "data/siena").rglob("*.edf"))[0])
    recording = sl.read_recording(recording.read(0, 90), channels=recording.channels, sfreq=recording.sfreq)
    extractor = NonGaussianity(band="delta", compare=True)
    thinned = sl.extract_features(recording, extractor).values[7:-8, 4]
    monkeypatch.setattr(index, "_SAMPLES_IN_A_CYCLE", 1000)
    exact = sl.extract_features(recording, extractor).values[7:-8, 4]
    assert 0.1 < (exact < 0).mean() < 0.9
    assert 0 < np.median(np.abs(thinned - exact)) < 3
    np.testing.assert_array_equal(thinned < 0, exact < 0)
