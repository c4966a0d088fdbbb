"""Writing the SYNTHETIC cohort as files, for trying the commands on."""

from datetime import datetime
from pathlib import Path

import edfio

from seizure_lightning.console import track
from seizure_lightning.datasets.cohort import Cohort
from seizure_lightning.io.annotations.event_files import events_path, write_events
from seizure_lightning.io.files import peek_json, write_json
from seizure_lightning.io.outputs import writing

_START = datetime(2000, 1, 1, 9)
_DESCRIPTION = "dataset_description.json"
_NAME = "The synthetic cohort of seizure-lightning"


def is_synthetic(root: Path) -> bool:
    """Returns whether a folder is one that `write_cohort` has written."""
    return peek_json(root / _DESCRIPTION).get("Name") == _NAME


def write_cohort(cohort: Cohort, folder: Path) -> None:
    """Writes each patient's EDF and its marks, laid out as in BIDS."""
    with writing(folder, "synthesize") as outputs:
        write_json(outputs.path(_DESCRIPTION), {"Name": _NAME, "BIDSVersion": "1.8.0"})
        for entry in track(cohort.entries, "Synthetic patients"):
            recording = entry.recording
            name = Path(f"sub-{entry.subject}", "eeg", f"sub-{entry.subject}_eeg.edf")
            write_events(outputs.path(events_path(name).as_posix()), entry.events or [], _START, recording.duration)
            signals = [
                edfio.EdfSignal(samples, recording.sfreq, label=label, physical_dimension="uV")
                for label, samples in zip(recording.channels, recording.read())
            ]
            patient = edfio.Patient(code=entry.subject)
            session = edfio.Recording(startdate=_START.date(), equipment_code="synthetic")
            edf = edfio.Edf(signals, patient=patient, recording=session, starttime=_START.time())
            edf.write(outputs.path(name.as_posix()))
