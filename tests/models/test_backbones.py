import json
import warnings

import numpy as np
import pytest
import torch
from helpers import eeg

import seizure_lightning as sl
from seizure_lightning.features.chunk import FeatureChunk
from seizure_lightning.features.shape import FeatureShape
from seizure_lightning.io.channels.names import SCALP
from seizure_lightning.models import BraindecodeClassifier
from seizure_lightning.models.braindecode import architectures

SMALL = {
    "BIOT": {"embed_dim": 32, "num_heads": 2, "num_layers": 1},
    "CBraMod": {"n_layer": 1, "dim_feedforward": 32},
    "LaBraM": {"num_layers": 1},
    "EEGPT": {"depth": 1, "embed_dim": 32, "num_heads": 2},
}
#: The rate, the first channel, and what 100 µV become.
INPUTS = {"BIOT": (200, "Fp1-F7", 1), "CBraMod": (200, "Fp1", 1), "LaBraM": (200, "Fp1", 1), "EEGPT": (256, "Fp1", 0.1)}
QUICK = ["model=braindecode", "model.epochs=1", "model.batches_per_epoch=2", "model.batch_size=4", "model.stride=4"]


def shape_for(bids, name):
    features = BraindecodeClassifier.features_of(sl.read_cohort(bids), name)
    features = features.resolve_for([sl.read_cohort(bids).entries[0].recording])
    return FeatureShape((len(features.channels), features.sfreq), features)


def published(name, folder, **sizes):
    """Saves a random network as its authors would, built for another input than ours."""
    with warnings.catch_warnings(action="ignore"):
        network = architectures.look_up(name)(n_outputs=5, sfreq=INPUTS[name][0], **SMALL[name], **sizes)
    network.save_pretrained(folder)
    return network


@pytest.mark.parametrize("name", SMALL)
def test_a_saved_backbone_comes_back_with_its_weights_and_outputs(bids, tmp_path, name):
    shape = shape_for(bids, name)
    first = BraindecodeClassifier(shape, name, **SMALL[name]).eval()
    first.network.save_pretrained(tmp_path)
    second = BraindecodeClassifier(shape, name, pretrained=tmp_path).eval()
    torch.testing.assert_close(second.state_dict(), first.state_dict(), rtol=0, atol=0)
    windows = 30 * torch.randn(3, 4, *shape)
    torch.testing.assert_close(second(windows), first(windows))


@pytest.mark.parametrize("name", SMALL)
def test_each_backbone_gets_its_own_input_and_stays_frozen(bids, train, tmp_path, name):
    rate, first_channel, of_100_microvolts = INPUTS[name]
    source = published(name, tmp_path / "backbone", n_chans=18 if name == "BIOT" else 30, n_times=8 * rate)
    settings = [f"model.architecture={name}", f"model.pretrained={tmp_path / 'backbone'}", "model.freeze=backbone"]
    _, folder = train(*QUICK, *settings, f"data.root={bids}")
    (tmp_path / "backbone").rename(tmp_path / "gone")
    model = sl.load_detector(folder / "model.ckpt").model
    assert (model.shape.sfreq, model.shape.channels[0]) == (rate, first_channel)

    theirs = source.state_dict()
    for key, value in model.network.named_parameters():
        if not key.startswith(("final_layer", "chan_proj")):
            assert value.equal(theirs[key][tuple(map(slice, value.shape))]), key
    given = []
    model.network.register_forward_pre_hook(lambda _, inputs: given.append(inputs[0]))
    model.encode(torch.full((4, *model.shape), 100.0))
    assert given[0].mean().item() == pytest.approx(of_100_microvolts)


def test_biot_takes_each_channels_token_by_its_name(bids, tmp_path):
    source = published("BIOT", tmp_path, n_chans=18, n_times=2000)
    features = sl.models.BraindecodeClassifier.features_of(sl.read_cohort(bids), "BIOT")
    features = type(features)(**vars(features) | {"channels": ["C4-P4", "F7-T7"]})
    model = BraindecodeClassifier(FeatureShape((2, 200), features), "BIOT", pretrained=tmp_path)
    assert model.network.encoder.channel_tokens.weight.equal(source.encoder.channel_tokens.weight[[14, 1]])


def test_the_eeg_of_a_backbone_keeps_its_microvolts(bids):
    time = np.arange(60 * 200) / 200
    x = eeg(seconds=60) / 10 + 80 * np.sin(2 * np.pi * 10 * time)
    features = BraindecodeClassifier.features_of(sl.read_cohort(bids), "CBraMod")
    rows = sl.extract_features(sl.read_recording(x, channels=SCALP, sfreq=200), features).values
    assert rows[10:50].std() == pytest.approx(80 / np.sqrt(2), rel=0.02)


def spoil_the_size(folder):
    config = json.loads((folder / "config.json").read_text())
    (folder / "config.json").write_text(json.dumps(config | {"n_layer": 2}))


def choose_an_import(folder):
    config = json.loads((folder / "config.json").read_text())
    (folder / "config.json").write_text(json.dumps(config | {"activation": "this.s"}))


@pytest.mark.parametrize(
    ("spoil", "overrides", "cause"),
    [
        (spoil_the_size, [], "do not fit CBraMod"),
        (choose_an_import, [], "no layer of torch.nn"),
        (lambda folder: (folder / "model.safetensors").write_bytes(b"cut"), [], "do not fit CBraMod"),
        (lambda folder: folder.rename(folder.with_name("moved")), [], "is no folder"),
        (str, ["model.architecture=BIOT"], "do not fit BIOT"),
        (str, ["features.sfreq=100"], "Unset features.sfreq"),
    ],
)
def test_a_backbone_that_does_not_fit_is_refused_at_once(bids, refused, tmp_path, spoil, overrides, cause):
    published("CBraMod", tmp_path / "backbone", n_chans=19, n_times=800)
    spoil(tmp_path / "backbone")
    settings = ["model.architecture=CBraMod", f"model.pretrained={tmp_path / 'backbone'}", *overrides]
    places = [f"data.root={bids}", f"output_dir={tmp_path}/run", f"cache_dir={tmp_path}/cache"]
    assert cause in refused("train", *QUICK, *settings, *places)
    assert not list(tmp_path.rglob("*.rows"))


@pytest.mark.parametrize("stride", [2, 3, 4])
@pytest.mark.parametrize("size", [7, 300])
def test_a_stride_scores_the_same_windows_however_a_recording_is_cut(stride, size):
    rows = torch.randn(61, 2, generator=torch.Generator().manual_seed(0))
    every, strided = sl.models.LSTM([2], t_l=5), sl.models.LSTM([2], t_l=5, stride=stride)
    strided.load_state_dict(every.state_dict())
    expected, found = (model.score_runs([FeatureChunk(0, 0, rows)], size)[0] for model in (every, strided))
    middles = (np.arange(61) // stride * stride + stride // 2).clip(max=60)
    np.testing.assert_allclose(found, expected[middles], atol=1e-6)
