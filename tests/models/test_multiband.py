import numpy as np
import pytest
import torch
from helpers import QUICK_SETTINGS, eeg, fake_cuda, shows_warnings

import seizure_lightning as sl
from seizure_lightning.cli import main
from seizure_lightning.features.background import low_quantile, rolling
from seizure_lightning.features.base import FeatureChunk
from seizure_lightning.features.multiband.extractor import COLUMNS, SLOTS, Multiband
from seizure_lightning.io.channels.names import DOUBLE_BANANA, SCALP
from seizure_lightning.models.multiband import MultibandDetector

SHAPE = (SLOTS, sum(COLUMNS.values()))


@pytest.fixture(scope="module")
def detector(bids, tmp_path_factory):
    folder = tmp_path_factory.mktemp("multiband")
    overrides = ["model=multiband", f"data.root={bids}", "fold=none", *QUICK_SETTINGS["multiband"], "model.epochs=4"]
    assert main(["train", *overrides, f"output_dir={folder}"]) == 0
    return sl.load_detector(folder / "model.ckpt")


def focal(electrode, sfreq=200):
    """Synthetic background with a spiky rhythm at one electrode from 50 to 75 s."""
    x, phase = eeg(9, 120, sfreq, []), 2 * np.pi * 5 * np.arange(25 * sfreq) / sfreq
    x[SCALP.index(electrode), 50 * sfreq : 75 * sfreq] += 150 * (np.sin(phase) - 2 * np.exp(8 * (np.cos(phase) - 1)))
    return x


def over_background(levels, pieces=7):
    rows = torch.tensor(levels).float().view(-1, 1)
    cut = [FeatureChunk(0, first, rows[first : first + pieces]) for first in range(0, len(rows), pieces)]

    def change(rows, *sides):
        return rows - torch.maximum(*(low_quantile(side, torch.tensor(True), 0.2) for side in sides))

    found = list(rolling(cut, 600, change))
    assert [piece.first for piece in found] == np.cumsum([0, *(len(piece.rows) for piece in found[:-1])]).tolist()
    return torch.cat([piece.rows for piece in found]).flatten().numpy()


@pytest.mark.parametrize("period", [120, 60_000])
def test_the_background_holds_whether_seizures_are_half_of_the_time_or_rare(period):
    seizure = np.arange(60_000) % period < 60
    np.testing.assert_array_equal(over_background(3 + 5 * seizure, 301), 5 * seizure)


def test_the_background_follows_a_lasting_change_and_forgets_a_noisy_opening():
    levels = np.repeat([9.0, 0, 2, 0], [120, 3000, 3000, 3000])
    assert over_background(levels)[120:].max() == 0


def test_the_network_ignores_the_order_of_channels_and_what_absent_ones_hold():
    model, rows = MultibandDetector(SHAPE).eval(), torch.randn(30, *SHAPE)
    rows[..., 0] = (torch.arange(SLOTS) < 11).float()
    other = torch.cat([rows[:, :11], 9 * rows[:, 11:]], 1)[:, torch.randperm(SLOTS)]
    torch.testing.assert_close(model.encode(other)[:, 0], model.encode(rows)[:, 0])
    assert model.encode(rows)[:, 12:].max() == 0


def test_no_column_depends_on_the_gain():
    def rows(gain):
        recording = sl.read_recording(gain * eeg(seconds=40), channels=SCALP, sfreq=200)
        return torch.cat([piece.rows for piece in Multiband().stream(recording, torch.device("cpu"))])

    torch.testing.assert_close(rows(1), rows(30), atol=0.03, rtol=0)


@pytest.mark.parametrize("electrode", ["T7", "P4"])
@pytest.mark.parametrize("form", ["referential", "bipolar", "few", "100 Hz", "flat opening", "dead channel"])
def test_one_checkpoint_finds_a_focal_rhythm_and_its_channels_in_any_montage(detector, electrode, form):
    sfreq = 100 if form == "100 Hz" else 200
    x, names = focal(electrode, sfreq), list(SCALP)
    if form in ("bipolar", "dead channel"):
        x, names = (
            np.array([np.subtract(*(x[SCALP.index(e)] for e in p.split("-"))) for p in DOUBLE_BANANA]),
            DOUBLE_BANANA,
        )
        x[-1] *= form == "bipolar"
    elif form == "few":
        names = ["Fp1", "Fp2", "T7", "T8", "C3", "C4", "P4", "O1"]
        x = x[[SCALP.index(name) for name in names]]
    elif form == "flat opening":
        x[:, : 30 * sfreq] = 0
    event = max(detector.detect(sl.read_recording(x, channels=names, sfreq=sfreq)).events, key=lambda e: e.confidence)
    assert (event.onset, event.end) == pytest.approx((50, 75), abs=6)
    assert electrode in event.channels[0]


@pytest.mark.parametrize("microvolts", [0.3, 300])
def test_an_opening_without_eeg_does_not_become_the_background(microvolts):
    def last_minute(x):
        recording = sl.read_recording(x, channels=SCALP, sfreq=200)
        return torch.cat([piece.rows for piece in Multiband().stream(recording, torch.device("cpu"))])[-60:]

    x = eeg(seconds=120, seizures=[])
    opening = np.random.default_rng(0).normal(0, microvolts, x.shape)
    change = (last_minute(np.hstack([opening, x])) - last_minute(x)).mean((0, 1))
    assert change.abs().max() < 0.3


@shows_warnings
def test_too_few_channels_are_scored_with_a_warning(detector):
    with pytest.warns(UserWarning, match="only 1 usable"):
        found = detector.detect(sl.read_recording(eeg(seconds=20)[:2], channels=["Fp1", "F3"], sfreq=200))
    assert np.isfinite(found.scores).all()


def test_training_stays_on_the_gpu():
    with fake_cuda() as empty, torch.device("cuda"), torch.no_grad():
        assert MultibandDetector(SHAPE).training_step((empty(2, 40, *SHAPE), empty(2, 40)), 0).is_cuda
