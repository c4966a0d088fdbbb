import dataclasses
import sys
from collections import Counter

import numpy as np
import pytest
import torch
from helpers import eeg, series_of, write_edf

import seizure_lightning as sl
from seizure_lightning.features.raw import Raw
from seizure_lightning.features.shape import FeatureShape
from seizure_lightning.io.channels import positions
from seizure_lightning.io.channels.names import parse
from seizure_lightning.models import BraindecodeClassifier
from seizure_lightning.models.braindecode import architectures
from seizure_lightning.models.braindecode.detector import Augmentation

CHANNELS = ["F3", "C3", "Cz", "C4", "F4", "O1"]
SHAPE = FeatureShape((len(CHANNELS), 100), Raw(channels=CHANNELS, sfreq=100, band=[0.5, 40]))
QUICK = ["model=braindecode", "model.epochs=3", "model.batches_per_epoch=15", "model.batch_size=16"]
#: Arguments for the networks whose default size would take a gigabyte.
SMALL = {"InterpolatedBENDR": {"encoder_h": 32, "contextualizer_hidden": 32, "transformer_layers": 1}}


def mirror_order(names):
    return positions.mirror_order([parse(name) for name in names])


def test_each_window_classifier_takes_a_step_or_is_refused_by_name():
    stepped = set()
    for name in architectures.classifiers():
        try:
            model = BraindecodeClassifier(SHAPE, name, **SMALL.get(name, {}))
        except sl.InputError as error:
            assert f"model.architecture={name} " in str(error)
            continue
        loss = model.batch_loss((torch.randn(2, 4, *SHAPE), torch.tensor([0, 1])))
        loss.backward()
        learning = [weight for weight in model.parameters() if weight.grad is not None and weight.grad.any()]
        assert loss.isfinite(), name
        assert learning, name
        before = learning[-1].detach().clone()
        torch.optim.Adam(learning[-1:]).step()
        assert not torch.equal(before, learning[-1]), name
        stepped.add(name)
    assert {"EEGNet", "ShallowFBCSPNet", "EEGConformer", "ATCNet"} <= stepped
    assert len(stepped) >= 35


def test_a_network_learns_detects_and_is_fine_tuned(train, refused, bids, tmp_path):
    settings = [*QUICK, f"data.root={bids}", "model.architecture=ShallowFBCSPNet", "+model.n_filters_time=8"]
    # GELU before this network's logarithm makes training chaotic, so it is only checked to arrive.
    _, with_gelu = train(*settings, "+model.conv_nonlin=GELU", "model.epochs=1", name="gelu")
    assert any(isinstance(layer, torch.nn.GELU) for layer in sl.load_detector(with_gelu / "model.ckpt").model.modules())
    longer = [*settings, "model.epochs=10"]
    runs = [train(*longer, f"seed={seed}", name=str(seed)) for seed in range(3)]  # one seed's AUC varies by 0.1
    assert np.mean([metrics["mean"]["auc_roc"] for metrics, _ in runs]) > 0.8
    _, folder = runs[0]
    detector = sl.load_detector(folder / "model.ckpt")
    scores = detector.detect(write_edf(tmp_path / "new.edf", eeg(9, sfreq=256), sfreq=256)).scores
    assert scores[25:38].mean() > scores[50:70].mean() + 0.2

    start = f"init_from={folder / 'model.ckpt'}"
    _, tuned = train(*settings, start, "model.epochs=1", "model.lr=0", name="tuned")
    for ours, theirs in zip(sl.load_detector(tuned / "model.ckpt").model.parameters(), detector.model.parameters()):
        assert torch.equal(ours, theirs)
    assert "model.architecture=ShallowFBCSPNet" in refused("train", *settings[:-2], start, f"output_dir={tmp_path}/x")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"architecture": "eegnett"}, "Did you mean EEGNet"),
        ({"architecture": "this.s"}, "none of braindecode's"),
        ({"activation": "this.s"}, "no layer of torch.nn"),
        ({"drop_porb": 0.1}, "Did you mean model.drop_prob"),
        ({"n_chans": 3}, "cannot be set"),
        ({"augment": {"noise": 2}}, "model.augment.noise"),
        ({"architecture": "EEGConformer", "t_l": 1, "pool_time_length": 200}, "cannot take 1 s of 6 channels"),
    ],
)
def test_wrong_settings_are_refused_and_choose_no_import(arguments, message):
    with pytest.raises(sl.InputError, match=message):
        BraindecodeClassifier(SHAPE, **arguments)
    assert "this" not in sys.modules


def test_a_missing_extra_is_named(refused, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "braindecode.models", None)
    assert "extra braindecode" in refused("train", "model=braindecode", f"output_dir={tmp_path}")


def test_each_augmentation_does_what_it_says():
    torch.manual_seed(0)
    x, order = torch.randn(200, 6, 100), torch.tensor(mirror_order(CHANNELS))
    off = Augmentation(**dict.fromkeys(dataclasses.asdict(Augmentation()), 0))

    def with_only(key, share=1):
        return dataclasses.replace(off, **{key: share}).apply(x, order)

    assert order.tolist() == [4, 3, 2, 1, 0, 5]
    assert mirror_order(["F7-T7", "Fz-Cz", "F8-T8"]) == [2, 1, 0]
    assert torch.equal(off.apply(x, order), x)
    assert torch.equal(with_only("mirror")[:, 0], x[:, 4])
    assert torch.equal(with_only("sign_flip"), -x)
    assert torch.equal(with_only("time_reverse"), x.flip(2))
    gains = with_only("gain") / x
    assert 0.5 <= gains.min() < 0.6
    assert 1.8 < gains.max() <= 2
    assert gains.flatten(1).std(1).max() < 1e-5
    assert (with_only("noise") - x).std() == pytest.approx(0.2, abs=0.01)
    assert (with_only("channel_dropout") == 0).all(2).float().mean() == pytest.approx(0.2, abs=0.04)
    assert (with_only("time_mask") == 0).all(1).float().mean() == pytest.approx(0.2, abs=0.01)
    assert (with_only("sign_flip", 0.3) != x).any((1, 2)).float().mean() == pytest.approx(0.3, abs=0.1)


def test_fresh_windows_are_labelled_by_their_own_second_and_favour_patients():
    seizure = np.isin(np.arange(100), range(40, 43))
    patient = series_of(np.arange(100)[:, None], seizure)
    other = series_of(np.full((5000, 1), -1), np.zeros(5000, bool), subject="B")
    batches = sl.SequenceClassifier([1], t_l=4).fresh_windows(2000, 1).batches([patient, other], 0)
    windows, labels = batches.get(0, 0)
    middle = windows[:, 2, 0].long()
    assert torch.equal(labels.bool(), (middle >= 40) & (middle < 43))
    shares = Counter(np.where(middle < 0, "other", np.where(labels, "seizure", "own")).tolist())
    assert dict(shares) == pytest.approx({"seizure": 1000, "own": 500, "other": 500}, abs=60)
    assert torch.equal(batches.get(0, 0)[0], windows)
    assert not torch.equal(batches.get(1, 0)[0], windows)
