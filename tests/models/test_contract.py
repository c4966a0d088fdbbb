"""What every detector must do."""

import numpy as np
import pytest
import torch
from helpers import MODELS, QUICK_SETTINGS, eeg, read_rows

import seizure_lightning as sl
from seizure_lightning.io.channels.names import SCALP
from seizure_lightning.models.base import spread


@pytest.mark.parametrize("model", MODELS)
def test_train_save_load_and_score(model, train, bids):
    settings = QUICK_SETTINGS.get(model, [])
    metrics, folder = train(f"data.root={bids}", f"model={model}", "protocol=leave_one_patient_out", *settings)
    assert metrics["model"] == model == torch.load(folder / "model.ckpt", weights_only=True)["model"]
    detector, recording = sl.load_detector(folder / "model.ckpt"), sl.read_recording(next(bids.glob("sub-A/**/*.edf")))
    found, rows = detector.detect(recording), read_rows(folder / "scores.csv")
    assert found.scores.shape == (120,)
    assert np.isfinite(found.scores).all()
    assert found.scores.std() > 0
    np.testing.assert_allclose(found.scores, [float(row["score"]) for row in rows], rtol=1e-6, atol=1e-7)
    assert sum(event.duration for event in found.events) == sum(int(row["detected"]) for row in rows)
    assert all(0 <= event.confidence <= 1 for event in found.events)
    chunks = list(detector.extractor.stream(recording, detector.model.device))
    at_once, in_pieces = (spread(detector.model.score_runs(chunks, size), recording.seconds) for size in (300, 7))
    np.testing.assert_allclose(in_pieces, at_once, rtol=1e-4, atol=1e-5)

    x = eeg(seconds=90)
    x[:, 40 * 200 : 50 * 200] = np.nan
    gapped = detector.detect(sl.read_recording(x, channels=SCALP, sfreq=200)).scores
    assert np.flatnonzero(np.isnan(gapped)).tolist() == list(range(40, 50))
    assert np.isnan(detector.detect(sl.read_recording(np.zeros((19, 6000)), channels=SCALP, sfreq=200)).scores).all()
