"""The shipped models on synthetic EEG."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from helpers import eeg, run_command, write_edf
from scalp_checks import alterations

import seizure_lightning as sl
from seizure_lightning.io.channels import positions
from seizure_lightning.io.channels.names import DOUBLE_BANANA, SCALP, parse
from seizure_lightning.models import shipped
from seizure_lightning.models.episodes import Episodes
from seizure_lightning.models.scalp import detector as scalp

LEFT = {"F7": 0.8, "T7": 1, "P7": 0.4, "Fp1": 0.2, "C3": 0.3, "F3": 0.2}
RIGHT = {"F8": 0.8, "T8": 1, "P8": 0.4, "Fp2": 0.2, "C4": 0.3, "F4": 0.2}


def recording(x, sfreq=200, channels=SCALP):
    return sl.read_recording(x, channels=channels, sfreq=sfreq)


def add_seizure(x, field, onset, seconds, sfreq=200, microvolts=150):
    """A SYNTHETIC spiky rhythm that slows from 6 to 3 Hz."""
    phase = 2 * np.pi * np.cumsum(np.linspace(6, 3, seconds * sfreq)) / sfreq
    wave = microvolts * (np.sin(phase) - 2 * np.exp(8 * (np.cos(phase) - 1)))
    for electrode, share in field.items():
        x[SCALP.index(electrode), onset * sfreq : (onset + seconds) * sfreq] += share * wave
    return x


def background(seconds=180, sfreq=200):
    return eeg(9, seconds, sfreq, [])


@pytest.fixture(scope="module")
def detector():
    return sl.load_detector()


@pytest.mark.parametrize("name", shipped.NAMES)
def test_a_shipped_model_is_small_and_learned_from_real_eeg(name):
    assert shipped.locate(name).stat().st_size < 2e6
    assert not sl.load_detector(name).synthetic


@pytest.mark.parametrize("form", ["referential", "bipolar", "few", "100 Hz", "flat opening", "dead channel"])
def test_the_shipped_model_finds_a_seizure_and_its_side_in_any_montage(detector, form):
    sfreq = 100 if form == "100 Hz" else 200
    x, names = add_seizure(background(sfreq=sfreq), LEFT, 90, 40, sfreq), SCALP
    if form in ("bipolar", "dead channel"):
        x = np.array([np.subtract(*(x[SCALP.index(end)] for end in pair.split("-"))) for pair in DOUBLE_BANANA])
        x[-1] *= form == "bipolar"
        names = DOUBLE_BANANA
    elif form == "few":
        names = ["Fp1", "F7", "T7", "P7", "C3", "Fp2", "F8", "T8", "P8", "C4"]
        x = x[[SCALP.index(name) for name in names]]
    elif form == "flat opening":
        x[:, : 30 * sfreq] = 0
    (event,) = detector.detect(recording(x, sfreq, names)).events
    assert (event.onset, event.end) == pytest.approx((90, 130), abs=6)
    assert positions.centre(parse(event.channels[0])).right < 0


def test_the_named_channels_are_those_of_the_start(detector):
    x = add_seizure(add_seizure(background(240), RIGHT, 90, 60), LEFT, 102, 60, microvolts=300)
    (event,) = detector.detect(recording(x)).events
    assert positions.centre(parse(event.channels[0])).right > 0


@pytest.mark.parametrize("artefact", alterations.ARTEFACTS)
def test_the_shipped_model_passes_an_artefact_by(detector, artefact):
    for seed in range(3):
        x = background()
        alterations.ARTEFACTS[artefact](x, 200, 90 * 200, np.random.default_rng(seed))
        assert detector.detect(recording(x)).events == []


def test_a_seizure_of_half_an_hour_is_one_event(detector):
    (event,) = detector.detect(recording(add_seizure(background(2100, 100), LEFT, 150, 1800, 100), 100)).events
    assert (event.onset, event.end) == pytest.approx((150, 1950), abs=10)


def test_the_live_alarm_lasts_as_long_as_the_seizure():
    found = sl.load_detector("live").detect(recording(add_seizure(background(1400, 100), LEFT, 100, 1200, 100), 100))
    (event,) = found.events
    assert 100 < event.onset < 115
    assert 1300 < event.end < 1375


@pytest.mark.parametrize("seconds", [15, 180])
@pytest.mark.parametrize(("hertz", "is_seizure"), [(1, False), (1.25, False), (1.5, False), (4, True)])
def test_discharges_are_judged_by_their_rate_however_the_file_is_cut(detector, hertz, is_seizure, seconds):
    x = background(seconds)
    since = np.arange(x.shape[1]) / 200 % (1 / hertz)
    wave = 200 * (np.exp(-(((since - 0.05) / 0.02) ** 2)) - 0.5 * np.exp(-(((since - 0.15) / 0.05) ** 2)))
    for electrode, share in LEFT.items():
        x[SCALP.index(electrode)] += share * wave
    assert bool(detector.detect(recording(x)).events) == is_seizure


def test_the_reasons_tell_a_seizure_by_itself_from_its_change(detector):
    table = detector.detect(recording(add_seizure(background(), LEFT, 90, 40))).to_dataframe("reasons")
    assert table.itself[:80].median() < 0 < table.itself[100:120].min()
    assert table.change.notna().all()
    assert positions.centre(parse(table.channels[110].split()[0])).right < 0
    alone = detector.detect(recording(add_seizure(background(40), LEFT, 0, 40)))
    assert alone.events
    assert alone.to_dataframe("reasons").change.isna().all()


def test_detect_needs_no_model_and_takes_its_name(tmp_path, refused):
    source = write_edf(tmp_path / "x.edf", add_seizure(background(), LEFT, 90, 40))
    assert run_command("detect", source, "-o", tmp_path / "a.tsv") == 0
    assert run_command("detect", "scalp", "-o", tmp_path / "b.tsv", source) == 0
    assert len(sl.read_events(tmp_path / "a.tsv")) == 1
    assert (tmp_path / "a.tsv").read_text() == (tmp_path / "b.tsv").read_text()
    assert "Name a recording" in refused("detect", "scalp", "-o", tmp_path / "c.tsv")
    assert "shipped model: scalp" in refused("detect", "scapl", source, "-o", tmp_path / "c.tsv")


@pytest.mark.parametrize("name", [*shipped.NAMES, "scalp-format2", "scalp-format3", "live-format2", "live-format3"])
def test_no_change_of_a_default_alters_a_checkpoints_scores(name, monkeypatch):
    source = name if name in shipped.NAMES else Path(__file__).parents[1] / f"stored/{name}.ckpt"
    x = recording(add_seizure(background(100), LEFT, 50, 30))
    before = sl.load_detector(source).detect(x).scores
    other = Episodes(**{name: 3 * value for name, value in dataclasses.asdict(Episodes()).items()})
    monkeypatch.setattr(scalp, "CAUSAL_EPISODES", other)
    monkeypatch.setattr(scalp, "Episodes", lambda: other)
    np.testing.assert_array_equal(sl.load_detector(source).detect(x).scores, before)


def periodic_discharges(seconds):
    x = 0.5 * eeg(3, seconds, 200, [])
    since = np.arange(x.shape[1]) / 200 % 1
    return x + np.linspace(-150, 150, 19)[:, None] * np.exp(-(((since - 0.1) / 0.04) ** 2))


CHANGES = {
    "ordinary EEG, then a pattern": lambda: np.hstack([background(120), periodic_discharges(600)]),
    "three people": lambda: np.hstack([eeg(person, 150, 200, []) for person in range(3)]),
    "a step of four times": lambda: background() * np.repeat([1, 4], 90 * 200),
}


@pytest.mark.parametrize("name", shipped.NAMES)
@pytest.mark.parametrize("change", CHANGES)
def test_a_change_is_no_seizure(name, change):
    assert sl.load_detector(name).detect(recording(CHANGES[change]())).events == []


@pytest.mark.parametrize("name", shipped.NAMES)
@pytest.mark.parametrize("equipment", alterations.EQUIPMENT)
def test_other_equipment_changes_no_verdict(name, equipment):
    x = alterations.EQUIPMENT[equipment](add_seizure(background(240), LEFT, 120, 40), 200)
    (event,) = sl.load_detector(name).detect(recording(x)).events
    assert event.onset == pytest.approx(122, abs=8)


@pytest.mark.parametrize("names", [["TP9", "AF7", "AF8", "TP10"], ["P7", "Fp1", "Fp2", "P8"]])
def test_four_electrodes_get_a_warning(detector, names):
    with pytest.warns(sl.DataWarning, match="too few to tell a seizure"):
        detector.detect(recording(background(30)[:4], channels=names))
