"""BIDS as its specification has it."""

import numpy as np
import pytest
from helpers import eeg, run_command, seizures_in, write_edf, write_long

import seizure_lightning as sl
from seizure_lightning.io.channels.names import SCALP

NAME = "sub-01/eeg/sub-01_task-a_eeg.edf"
EVENTS = "onset\tduration\ttrial_type\n20\t15\tsz\n"


@pytest.fixture
def root(tmp_path):
    (tmp_path / "bids").mkdir()
    (tmp_path / "bids/dataset_description.json").write_text('{"Name": "synthetic"}')
    return tmp_path / "bids"


@pytest.mark.parametrize(
    "table",
    [
        "onset\tduration\ttrial_type\n2\t5\tn/a\n20\t15\tseizure\n40\t5\t\n",
        "onset\tduration\tvalue\n2\t5\t17\n20\t15\tseizure\n",
        "onset\tduration\ttrial_type\n20\t15\tseizure\n40\t5",
    ],
)
def test_a_blank_type_is_no_seizure(root, table):
    write_long(root / NAME, 60)
    (root / "sub-01/eeg/sub-01_task-a_events.tsv").write_text(table)
    assert seizures_in(root) == {NAME: [(20, 35)]}


def test_the_nearest_sidecar_that_fits_is_inherited(root):
    for subject, task in (("01", "a"), ("01", "b"), ("02", "a")):
        write_long(root / f"sub-{subject}/eeg/sub-{subject}_task-{task}_eeg.edf", 60)
    (root / "task-a_events.tsv").write_text(EVENTS)
    (root / "sub-02/sub-02_task-a_events.tsv").write_text(EVENTS.replace("20", "40"))
    assert list(seizures_in(root).values()) == [[(20, 35)], None, [(40, 55)]]


def test_ieeg_is_read_and_other_signals_are_not(root):
    for kind in ("ieeg", "ecg", "emg"):
        write_long(root / f"sub-01/{kind}/sub-01_task-a_{kind}.edf", 60)
    (root / "sub-01/ieeg/sub-01_task-a_events.tsv").write_text(EVENTS)
    assert seizures_in(root) == {"sub-01/ieeg/sub-01_task-a_ieeg.edf": [(20, 35)]}


def test_names_and_types_come_from_the_sidecar(root):
    write_edf(root / NAME, labels=["1", "2", "3"])
    (root / "sub-01/eeg/sub-01_task-a_channels.tsv").write_text("name\ttype\nFp1\tEEG\nT3\tEEG\nCz\tECG\n")
    assert sl.read_recording(root / NAME).channels == ["Fp1", "T7"]


def test_a_bad_channel_raises_no_event(root, train, bids):
    _, folder = train(f"data.root={bids}", "model=multiband", "fold=none", "model.epochs=6", "features.augment=0")
    detector = sl.load_detector(folder / "model.ckpt")
    clean = eeg(seizures=[])
    faulty = clean.copy()
    faulty[SCALP.index("T7"), 8000:14000] += 400 * np.sign(np.sin(np.arange(6000) / 10))
    write_edf(root / NAME, faulty)
    rows = "".join(f"{name}\tEEG\t{'bad' if name == 'T7' else 'good'}\n" for name in SCALP)
    (root / "sub-01/eeg/sub-01_task-a_channels.tsv").write_text(f"name\ttype\tstatus\n{rows}")
    with pytest.warns(sl.DataWarning, match="T7: marked as bad"):
        found = detector.detect(sl.read_recording(root / NAME))
    without = detector.detect(sl.read_recording(clean, channels=SCALP, sfreq=200, channel_map={"T7": None}))
    np.testing.assert_allclose(found.scores, without.scores, atol=0.02)
    assert found.events == without.events == []


def test_a_layout_can_be_named(root, refused):
    write_long(root / NAME, 60)
    (root / "sub-01/eeg/sub-01_task-a_events.tsv").write_text(EVENTS)
    (root / "notes.csv").write_text("file,onset,duration\nsub-01_task-a_eeg.edf,5,5\n")
    assert seizures_in(root, layout="bids") == {NAME: [(20, 35)]}
    assert seizures_in(root, layout="folder") == {NAME: [(5, 10)]}
    assert run_command("inspect", root, "--layout", "bids") == 0
    assert "Correct data.layout" in refused("inspect", root, "--layout", "siena")


def test_seizeit1s_own_table(tmp_path):
    write_long(tmp_path / "P_ID01/P_ID01_r1.edf", 60)
    (tmp_path / "P_ID01/P_ID01_r1_a1.tsv").write_text("# Subject: P_ID01\n# Recording: r1\n \n20\t35\tFIA\tHem:L\n")
    assert list(seizures_in(tmp_path).values()) == [[(20, 35)]]
