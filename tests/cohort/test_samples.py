"""Real files from other projects' test suites, each with its right result."""

import shutil
from datetime import UTC, datetime

import edfio
import mne
import numpy as np
import pytest
from helpers import read_rows, shows_warnings, write_edf, write_long

import seizure_lightning as sl
from seizure_lightning.cli import main
from seizure_lightning.cohort import chbmit, siena
from seizure_lightning.cohort.layouts import read_cohort
from seizure_lightning.io import montage
from seizure_lightning.io.channels.names import DOUBLE_BANANA, SCALP


@pytest.fixture
def formats(shared):
    return shared / "formats"


def spans(events):
    return [(event.onset, event.end) for event in events]


@pytest.mark.parametrize("name", ["epilepsy2bids/chb01_01_sample.edf", "mne-python/duplicate_channel_labels.edf"])
def test_a_repeated_label_means_its_first_copy(formats, name):
    recording, peer = sl.read_recording(formats / name), edfio.read_edf(formats / name)
    label = next(label for label in peer.labels if peer.labels.count(label) > 1)
    first, second = (signal.data for signal in peer.signals if signal.label == label)
    np.testing.assert_allclose(recording.read(channels=[label])[0], first, atol=1e-9)
    assert any("stands twice" in note for note in recording.notes) == (not np.allclose(first, second))


def test_two_siena_headers_give_the_same_channels(formats):
    recordings = [sl.read_recording(formats / "epilepsy2bids" / name) for name in ("PN00-5_sample.edf", "PN16-1.edf")]
    assert montage.common(recordings) == (list(SCALP), "referential")


@pytest.mark.parametrize("name", ["unipolar", "bipolar"])
@shows_warnings
def test_szcores_samples_are_too_short_and_still_get_a_tsv(formats, train, bids, tmp_path, name, capsys):
    _, folder = train(f"data.root={bids}", "fold=none", "model.epochs=1", "features.montage=bipolar")
    arguments = [folder / "model.ckpt", formats / f"szcore/{name}.edf", "-o", tmp_path / "x.tsv"]
    assert main(["detect", *map(str, arguments)]) == 0
    assert "too short to score" in capsys.readouterr().err
    (row,) = read_rows(tmp_path / "x.tsv", "\t")
    assert (row["eventType"], row["duration"], row["recordingDuration"]) == ("bckg", "2.00", "2.00")


def test_placeholders_are_dropped(formats):
    recording = sl.read_recording(formats / "made/dummy_dash_channels.edf")
    assert "-" not in recording.labels
    assert "placeholder" in recording.notes[0]
    assert np.isfinite(recording.read()).all()


def test_units(formats):
    path = formats / "made/odd_units.edf"
    signals, known = edfio.read_edf(path, header_encoding="latin-1").signals, {"mV": 1e3, "nV": 1e-3}
    for unit, fallback in [(None, 1), ("mV", 1e3)]:
        recording = sl.read_recording(path, unit=unit)
        assert any("empty or garbled" in note for note in recording.notes) == (unit is None)
        assert len({signal.physical_dimension for signal in signals}) >= 7
        for label, row in zip(recording.labels, recording.read()):
            signal = next(signal for signal in signals if signal.label == label)
            factor = fallback if signal.physical_dimension in ("", ".V") else known.get(signal.physical_dimension, 1)
            np.testing.assert_allclose(row, signal.data * factor, atol=1e-6)


@pytest.mark.parametrize("name,seconds", [("records_minus1", 2), ("trailing_bytes", 2), ("truncated_last_record", 1)])
def test_lengths(formats, name, seconds):
    recording = sl.read_recording(formats / f"made/{name}.edf")
    assert recording.duration == seconds == recording.read().shape[1] / recording.sfreq
    assert any("1 s of what its header promises" in note for note in recording.notes) == (seconds == 1)


def test_a_gap_stays_open(formats):
    recording = sl.read_recording(path := formats / "made/gap_10s_to_40s.edf")
    assert recording.segments == [(0, 10), (40, 50)]
    assert spans(sl.read_events(path)) == [(42, 46)]
    assert np.isnan(recording.read(10, 40)).all()
    assert np.isnan(recording.read()).mean() == 0.6


@pytest.mark.parametrize("name", ["made/latin1_annotations.edf", "pyedflib/test_utf8.edf"])
def test_text_encodings(formats, name):
    recording = sl.read_recording(formats / name)
    texts = "".join(mark.text for mark in recording.annotations())
    assert np.isfinite(recording.read()).all()
    assert not texts.isascii()
    assert "\ufffd" not in texts


def test_an_impossible_start(formats):
    recording = sl.read_recording(formats / "EDF.jl/test_uneven_samp.edf")
    assert recording.start is None
    assert recording.read().size


@pytest.mark.parametrize(
    "name",
    [
        "edfio/short_psg.edf",
        "edfio/short_psg.bdf",
        "pyedflib/test_generator.bdf",
        "pyedflib/test_generator_datarec_generator_2.bdf",
    ],
)
def test_mixed_rates(formats, name):
    recording = sl.read_recording(formats / name)
    peer = (edfio.read_bdf if name.endswith("bdf") else edfio.read_edf)(formats / name)
    if "psg" in name:
        assert recording.sfreq == 100
    else:
        rates = [signal.sampling_frequency for signal in peer.signals]
        assert recording.sfreq == max(rates, key=lambda rate: (rates.count(rate), rate))
        assert "commonest rate" in recording.notes[0]
    np.testing.assert_allclose(recording.read(), [peer.get_signal(label).data for label in recording.labels], atol=1e-6)


def test_annotations_alone(formats):
    with pytest.raises(sl.InputError, match="holds no signal"):
        sl.read_recording(formats / "edfio/SC4001EC-Hypnogram.edf")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "pattern",
    [
        "mne-python/brainvision/*.vhdr",
        "mne-python/brainvision/*.fif",
        "mne-python/nicolet/*.data",
        "mne-bids/**/*.vhdr",
    ],
)
def test_other_formats_give_mnes_values(formats, pattern):
    paths = sorted(formats.glob(pattern))
    assert paths
    for path in paths:
        raw = mne.io.read_raw_nicolet(path, "eeg") if path.suffix == ".data" else mne.io.read_raw(path)
        recording = sl.read_recording(path)
        np.testing.assert_allclose(recording.read(), raw.get_data(picks=recording.labels) * 1e6)


def test_all_of_chbmits_summaries(formats):
    folder = formats / "chbmit-annotations"
    files = {name: events for path in folder.glob("*.txt") for name, events in chbmit.read_chbmit_summary(path).items()}
    events = [event for own in files.values() for event in own]
    assert (len(events), sum(event.duration for event in events)) == (198, 11611)
    assert spans(files["chb01_03.edf"]) == spans(sl.read_events(folder / "chb01_03.edf.seizures")) == [(2996, 3036)]


def test_chbmits_folder(formats, tmp_path):
    for name in ["chb01_03", "chb21_01", "chb17a_03", "chb17b_63", "chb24_01", "chb24_02"]:
        write_long(tmp_path / name[:5] / f"{name}.edf", 3600)
        shutil.copy(formats / f"chbmit-annotations/{name[:5]}-summary.txt", tmp_path / name[:5])
    cohort = read_cohort(tmp_path)
    assert cohort.subjects == ["chb01", "chb17", "chb24"]
    assert [len(entry.events) for entry in cohort.entries] == [1, 1, 1, 0, 2, 0]


def test_chb12s_referential_files_give_the_double_banana(formats, tmp_path):
    blocks = (formats / "chbmit-annotations/chb12-summary.txt").read_text().split("Channels changed")
    for name in ("chb12_27", "chb12_28"):
        lines = next(block for block in blocks if name in block).splitlines()
        labels = [line.split(":")[1].strip() for line in lines if line.startswith("Channel ")]
        recording = sl.read_recording(write_edf(tmp_path / f"{name}.edf", labels=labels))
        assert montage.available(recording, "bipolar") == list(DOUBLE_BANANA)


def test_sienas_lists(formats, tmp_path):
    shutil.copy(formats / "epilepsy2bids/Seizures-list-PN00.txt", tmp_path)
    for name, (seizure,) in siena.read_siena_list(tmp_path / "Seizures-list-PN00.txt").items():
        start = datetime.fromtimestamp(seizure.registration, tz=UTC).replace(year=2016, tzinfo=None)
        write_long(tmp_path / name.upper().replace("EDF", "edf"), 2600, start=start)
    found = [spans(entry.events) for entry in read_cohort(tmp_path).entries]
    assert found == [[(1143, 1213)], [(1220, 1274)], [(765, 825)], [(1006, 1080)], [(904, 971)]]
    second = siena.read_siena_list(formats / "epilepsy2bids/Seizures-list-PN16.txt")
    assert [spans([own[0].resolve(None, name)]) for name, own in second.items()] == [[(7184, 7307)], [(8574, 8681)]]


def test_only_sz_rows_are_seizures(formats):
    for path in [*formats.glob("seizeit2-bids/*_events.tsv"), formats / "epilepsy2bids/sample.tsv"]:
        rows = [row for row in read_rows(path, "\t") if row["eventType"].split("_")[0] == "sz"]
        assert [event[:2] for event in sl.read_events(path)] == [
            (float(r["onset"]), float(r["duration"])) for r in rows
        ]


@pytest.mark.parametrize("name", ["invented.csv_bi", "invented.tse"])
def test_tusz(formats, tmp_path, name):
    path = write_long(tmp_path / "train/aaaaaaac/s001_2002/01_tcp_ar/aaaaaaac_s001_t000.edf", 300)
    shutil.copy(formats / "made" / name, path.with_suffix("." + name.split(".")[1]))
    (entry,) = read_cohort(tmp_path).entries
    assert (entry.subject, spans(entry.events)) == ("aaaaaaac", [(40.25, 95.5), (210, 242.75)])


@pytest.mark.parametrize("name", ["labels_clean.csv", "labels_spreadsheet.csv"])
def test_label_tables(formats, tmp_path, name):
    shutil.copy(formats / "made" / name, tmp_path)
    for number in (1, 2):
        write_long(tmp_path / f"rec0{number}.edf", 300)
    found = [(entry.subject, spans(entry.events)) for entry in read_cohort(tmp_path).entries]
    assert found == [("A", [(61.5, 103), (250, 281.25)]), ("B", [])]


@pytest.mark.parametrize(
    "name",
    ["annot-fif", "cropped-marks", "marks-unnamed", "row-a-second", "table-of-many", "text-column", "zoned-times"],
)
def test_reported_marks_give_their_one_seizure(formats, name):
    [entry] = read_cohort(formats / "reported" / name).entries
    assert spans(entry.events) == [(20, 35)]
