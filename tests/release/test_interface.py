"""The names, flags and config keys of release 0.1.0. What is pinned here must keep working in every later release."""

import inspect
import json
from pathlib import Path

import hydra
import mne
import numpy as np
import pytest
import torch
import yaml
from helpers import eeg, write_edf
from seizure_lightning.workflows.launch import CONF

import seizure_lightning as sl
from seizure_lightning.cli import main
from seizure_lightning.io.channels import SCALP

HERE = Path(__file__).parent
RELEASED_CONF = HERE / "conf"
STORED = HERE.parent / "stored"
FLAGS = json.loads((HERE / "flags.json").read_text())
CHOICES = sorted(f"{path.parent.name}={path.stem}" for path in RELEASED_CONF.glob("*/[a-z]*.yaml"))
SIGNATURES = {
    "read_recording": "source channels sfreq unit",
    "read_events": "path",
    "load_detector": "path device",
    "fit_smm": "x window stride nu method max_iter tol chunk",
    "forward_backward": "log_initial log_transition log_emission lengths log",
    "forward_filter": "log_initial log_transition log_emission lengths log",
    "viterbi": "log_initial log_transition log_emission lengths",
    "vmd": "x modes alpha max_sweeps tol",
    "SequenceClassifier": "shape t_l epochs batch_size lr optimizer weight_decay",
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_names_and_order(name):
    target, released = getattr(sl, name), SIGNATURES[name].split()
    names = list(inspect.signature(target.__init__ if isinstance(target, type) else target).parameters)
    assert [argument for argument in names if argument != "self"][: len(released)] == released


def test_files_and_detection_as_the_manual_had_them(tmp_path):
    rec = sl.read_recording(write_edf(tmp_path / "recording.edf", eeg(seconds=70), notes=[(20, 22, "sz")]))
    assert (rec.channels, rec.sfreq, rec.duration, rec.segments) == (list(SCALP), 200, 70, [(0, 70)])
    assert rec.start.year == 2024
    x = rec.read(0.0, 60.0)
    np.testing.assert_array_equal(sl.read_recording(x, channels=rec.channels, sfreq=rec.sfreq).read(), x)
    assert [(event.onset, event.duration) for event in sl.read_events(tmp_path / "recording.edf")] == [(20, 22)]
    detector = sl.load_detector(STORED / "bandpower-format1.ckpt")
    result = detector.detect(rec, piece=30, threshold=0.3, smooth=3, merge_gap=1, min_duration=2, collar=1)
    assert (result.scores.shape, result.threshold) == ((70,), 0.3) and result.events
    assert isinstance(result.to_annotations(), mne.Annotations)
    assert (detector.model.name, detector.post.smooth, detector.synthetic) == ("bandpower", 5, True)
    assert detector.extractor.sfreq == 200 and issubclass(sl.InputError, ValueError)


def test_ops_as_the_manual_had_them():
    torch.manual_seed(0)
    signal = torch.randn(2, 3, 1000)
    fit = sl.fit_smm(signal, window=750, stride=50)
    assert fit._fields[:6] == ("nu", "scale", "log_likelihood", "rank", "converged", "flag")
    assert fit.scale.shape == (2, 6, 3, 3) and not fit.flag.any()
    chain = torch.zeros(3).log_softmax(0), torch.randn(3, 3).log_softmax(1), torch.randn(2, 100, 3)
    assert sl.forward_backward(*chain, lengths=[100, 40])._fields == ("posterior", "log_likelihood")
    assert sl.forward_filter(*chain).posterior.shape == (2, 100, 3)
    assert sl.viterbi(*chain)._fields == ("states", "log_probability")
    modes = sl.vmd(signal, modes=5)
    assert modes.modes.shape == (2, 3, 5, 1000) and modes.frequencies.shape == (2, 3, 5)


@pytest.mark.parametrize("command", FLAGS)
def test_every_command_has_its_flags_and_their_choices(command, capsys):
    with pytest.raises(SystemExit) as stopped:
        main([command, "--help"])
    words = set(capsys.readouterr().out.translate(str.maketrans("[]{},", "     ")).split())
    assert not stopped.value.code and words
    for spellings, choices in FLAGS[command].items():
        flags = [flag for flag in spellings.split() if flag.startswith("-")]
        assert {*flags, *(choices or [])} <= words


def flattened(config, prefix=""):
    for key, value in config.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


@pytest.mark.parametrize("choice", CHOICES)
def test_every_config_key_keeps_its_default_and_every_target_its_class(choice):
    from omegaconf import OmegaConf

    def composed(folder):
        with hydra.initialize_config_dir(str(folder), version_base="1.3"):
            return dict(flattened(OmegaConf.to_container(hydra.compose("config", [choice]), resolve=True)))

    today = composed(CONF)
    for key, value in composed(RELEASED_CONF).items():
        if key.endswith("_target_"):
            assert hydra.utils.get_class(value) is hydra.utils.get_class(today[key])
        else:
            assert today[key] == value, key


@pytest.mark.parametrize("logger", ["csv", "wandb"])
def test_a_copy_of_the_released_conf_trains(logger, bids, tmp_path):
    overrides = [f"logger={logger}", f"data.root={bids}", "model.epochs=2", f"output_dir={tmp_path}"]
    assert main(["train", "--config-path", str(RELEASED_CONF), *overrides]) == 0
    assert yaml.safe_load((tmp_path / "config.yaml").read_text())["model"]["epochs"] == 2
    assert (tmp_path / "losses.csv").read_text().splitlines()[0] == "fold,split,stage,epoch,name,value"
