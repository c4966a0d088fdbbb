"""Learning from a user's data: `adapt` and `init_from`."""

from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import eeg, run_command, write_edf

import seizure_lightning as sl
from seizure_lightning.io.annotations.event_files import write_events
from seizure_lightning.io.channels.names import SCALP

STORED = Path(__file__).parents[1] / "stored"


def with_bursts(seed, onsets, hertz, microvolts, spikes=0):
    """SYNTHETIC EEG with 25 s of a left temporal rhythm from each onset."""
    x = eeg(seed, 400, 200, [])
    phase = 2 * np.pi * hertz * np.arange(25 * 200) / 200
    wave = microvolts * (np.sin(phase) - spikes * np.exp(8 * (np.cos(phase) - 1)))
    for onset in onsets:
        for electrode, share in {"F7": 0.8, "T7": 1, "P7": 0.3, "C3": 0.5, "F3": 0.2}.items():
            x[SCALP.index(electrode), onset * 200 : (onset + 25) * 200] += share * wave
    return x


def cohort(folder, x, seizures):
    write_edf(folder / "sub-A/eeg/sub-A_eeg.edf", x)
    write_events(folder / "sub-A/eeg/sub-A_events.tsv", [sl.Event(onset, 25) for onset in seizures], None, 400)
    return folder


def found_in(detector, x):
    return len(detector.detect(sl.read_recording(x, channels=SCALP, sfreq=200)).events)


def test_marked_seizures_teach_a_pattern_that_was_missed(tmp_path):
    detector, later = sl.load_detector(), with_bursts(2, [100, 300], 19, 40)
    weights = {name: value.clone() for name, value in detector.model.state_dict().items()}
    adapted = detector.adapt(cohort(tmp_path, with_bursts(1, [60, 180, 320], 19, 40), [60, 180, 320]))
    assert (found_in(detector, later), found_in(adapted, later)) == (0, 2)
    assert found_in(adapted, with_bursts(3, [], 19, 40)) == 0
    torch.testing.assert_close(detector.model.state_dict(), weights, rtol=0, atol=0)


def test_seizure_free_eeg_quiets_a_pattern_that_alarmed(tmp_path):
    source = cohort(tmp_path / "site", with_bursts(1, [40, 180, 320], 6, 50, spikes=1), [])
    later = with_bursts(2, [100], 6, 50, spikes=1)
    assert run_command("adapt", "scalp", source, "-o", tmp_path / "site.ckpt") == 0
    adapted = sl.load_detector(tmp_path / "site.ckpt")
    recording = sl.read_recording(later, channels=SCALP, sfreq=200)
    before, after = (detector.detect(recording).scores.max() for detector in (sl.load_detector(), adapted))
    assert before > 0.5
    assert after < before - 0.05
    # The pattern is much like the synthetic seizures, so quieting it costs some of those, but not most.
    assert sum(found_in(adapted, eeg(patient, 180)) > 0 for patient in range(8)) > 4


def test_a_model_that_cannot_learn_gets_a_threshold(tmp_path, capsys):
    detector = sl.load_detector(STORED / "bandpower-format1.ckpt")
    detector.post = detector.post_with(threshold=0.02)
    adapted = detector.adapt(cohort(tmp_path, with_bursts(1, [40, 180, 320], 5, 60), []))
    assert adapted.post.threshold > 0.02
    assert "only its threshold" in capsys.readouterr().err


def test_adapt_takes_the_label_flags_and_replaces_nothing_of_the_users(tmp_path, refused):
    source, output = write_edf(tmp_path / "data/x.edf", eeg(seconds=70, seizures=[])), tmp_path / "new.ckpt"
    assert "--unlisted background" in refused("adapt", "scalp", source, "-o", output)
    output.write_text("mine")
    refused("adapt", "scalp", source, "-o", output, "--unlisted", "background")
    assert output.read_text() == "mine"
    output.unlink()
    assert run_command("adapt", "scalp", source, "-o", output, "--unlisted", "background") == 0
    assert "the model itself" in refused("adapt", output, source, "-o", output)


@pytest.mark.parametrize("model", ["rllgmn", "scalp"])
def test_init_from_begins_with_the_weights_the_scaling_and_the_channels(model, train, bids):
    source = "scalp" if model == "scalp" else STORED / "rllgmn-format2.ckpt"
    quick = ["model.epochs=1", "model.lr=0", "+trainer.limit_train_batches=2"]
    _, folder = train(f"data.root={bids}", f"model={model}", f"init_from={source}", *quick)
    tuned, initial = sl.load_detector(folder / "model.ckpt"), sl.load_detector(source)
    assert tuned.extractor == initial.extractor
    assert tuned.synthetic == initial.synthetic
    for name, value in initial.model.state_dict().items():
        assert name == "seizure_memory" or torch.equal(tuned.model.state_dict()[name], value)


def test_init_from_says_what_does_not_suit(refused, bids, tmp_path):
    common = ["train", f"data.root={bids}", f"output_dir={tmp_path}"]
    assert "Add model=scalp" in refused(*common, "init_from=scalp")
    assert "width=24" in refused(*common, "init_from=scalp", "model=scalp", "model.width=8")
    assert "one call" in refused(*common, "model=bandpower", f"init_from={STORED / 'bandpower-format1.ckpt'}")
