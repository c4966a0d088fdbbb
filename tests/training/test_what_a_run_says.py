import shutil

import mne
import numpy as np
import pytest
from helpers import eeg, run_command, write_edf
from scipy.io import savemat

import seizure_lightning as sl
from seizure_lightning.features.presets import PRESETS
from seizure_lightning.io.channels.names import SCALP
from seizure_lightning.io.files import digest
from seizure_lightning.training.build import build_extractor
from seizure_lightning.training.compose import compose, resolve
from seizure_lightning.training.config import CONF

NEEDS_A_WINDOW = {
    "model=rllgmn features.channel=Ch1": "need a window of 15 s",
    "model=lstm features=bandpower t_l=4": "windows of t_l=4 s",
    "model=eegnet": "windows of t_l=4 s",
}


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    """Synthetic clips of one second in the layout of UPenn's, with three seizures."""
    folder = tmp_path_factory.mktemp("clips") / "Dog_1"
    folder.mkdir()
    rng = np.random.default_rng(0)
    channels = {f"c{i}": f"G{i}" for i in range(4)}
    for kind, count, size in [("ictal", 18, 80), ("interictal", 40, 20)]:
        for number in range(count):
            clip = {"data": rng.normal(0, size, (4, 400)), "freq": 400.0, "channels": channels}
            latency = {"latency": number % 6} if kind == "ictal" else {}
            savemat(folder / f"Dog_1_{kind}_segment_{number + 1}.mat", clip | latency)
    return [f"data.root={folder.parent}", "protocol=patient_specific", "trainer.max_epochs=1"]


@pytest.mark.parametrize("overrides", NEEDS_A_WINDOW)
def test_a_window_that_is_longer_than_the_clips_is_refused(clips, refused, tmp_path, overrides):
    if "eegnet" in overrides:
        pytest.importorskip("braindecode")
    assert NEEDS_A_WINDOW[overrides] in refused("train", *clips, *overrides.split(), f"output_dir={tmp_path}")


def test_the_methods_of_clips_claim_no_smoothing_and_cite_the_network(clips, train):
    pytest.importorskip("braindecode")
    _, folder = train(*clips, "model=eegnet", "t_l=1", "model.batches_per_epoch=2")
    methods = (folder / "methods.md").read_text()
    assert "averaged over" not in methods
    assert "SzCORE" not in methods
    assert "Lawhern, Solon" in methods


def test_the_methods_name_the_band_the_rate_the_channels_and_the_release(checkpoint):
    methods = (checkpoint.parent / "methods.md").read_text()
    assert "25-79 Hz" in methods
    assert "at 200 Hz" in methods
    assert f"the 19 channels {', '.join(SCALP)}" in methods
    assert f"seizure-lightning {sl.__version__}" in methods


def test_the_changelog_begins_with_this_version():
    headings = [line for line in (CONF.parent / "CHANGELOG.md").read_text().splitlines() if line.startswith("## ")]
    assert headings[0] == f"## {sl.__version__}"


def test_the_methods_say_that_a_model_was_adapted(checkpoint, bids, tmp_path):
    assert run_command("adapt", checkpoint, bids / "sub-A", "-o", tmp_path / "adapted.ckpt") == 0
    assert run_command("detect", tmp_path / "adapted.ckpt", bids / "sub-B", "-o", tmp_path / "found") == 0
    assert "adapted to further EEG" in (tmp_path / "found/methods.md").read_text()


@pytest.mark.parametrize(("threshold", "is_drawn"), [("f1", True), (0.0, False)])
def test_an_alarm_that_never_ends_gets_no_picture_of_false_alarms(train, threshold, is_drawn):
    cohort = ["data.synthetic.patients=3", "data.synthetic.sfreq=200", "model=bandpower", "model.trees=10"]
    _, folder = train(*cohort, f"post.threshold={threshold}", "picture=true")
    assert (folder / "false-alarms.png").exists() == is_drawn


def test_a_list_of_folders_may_have_any_names(bids, train, tmp_path):
    first = shutil.copytree(bids, tmp_path / "données (1)", ignore=shutil.ignore_patterns("sub-[CD]"))
    second = shutil.copytree(bids, tmp_path / "病院 B", ignore=shutil.ignore_patterns("sub-[AB]"))
    metrics, _ = train(f"data.root=[{first},{second}]", "model.epochs=1")
    assert sorted(metrics["labels"]) == list("ABCD")


def test_the_config_has_the_features_that_python_has():
    names = sorted(path.stem for path in CONF.glob("features/[a-z]*.yaml"))
    assert names == sorted(PRESETS)
    for name in names:
        built = build_extractor(resolve(compose([f"features={name}"]), []).features)
        assert digest(built.settings()) == digest(PRESETS[name].settings()), name


@pytest.mark.parametrize("source", ["path", "raw", "cropped"])
def test_detections_join_the_annotations_of_a_raw_and_name_its_channels(tmp_path, source):
    labels = [f"EEG {name}-Ref" for name in SCALP]
    path = write_edf(tmp_path / "a.edf", eeg(), labels, notes=[(30, 1, "eyes closed")])
    raw = mne.io.read_raw(path, preload=True)
    start = 7 if source == "cropped" else 0
    raw.crop(start)
    found = sl.load_detector().detect(path if source == "path" else raw, threshold=0.05)
    raw.set_annotations(raw.annotations + found.to_annotations())
    ours = raw.annotations[raw.annotations.description == "sz"]
    assert len(ours) >= 1
    assert list(ours.onset) == [event.onset + start for event in found.events]
    electrodes = [{part for name in event.channels for part in name.split("-")} for event in found.events]
    assert [set(names) for names in ours.ch_names] == [{f"EEG {part}-Ref" for part in own} for own in electrodes]
    assert electrodes[0]
