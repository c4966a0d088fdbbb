"""Nicolet's `.data` with its `.head`, as the EPILEPSIAE database has them. MNE takes every sample for two bytes."""

from datetime import datetime
from pathlib import Path

import numpy as np

from seizure_lightning.errors import InputError
from seizure_lightning.io.channels.names import is_ecg
from seizure_lightning.io.channels.selection import Signal
from seizure_lightning.io.files import read_text
from seizure_lightning.io.recordings.base import ReadOptions, Recording


class NicoletRecording(Recording):
    """A file of interleaved integers. `only_row` is one signal to read instead of the EEG."""

    def __init__(self, path: Path, options: ReadOptions, only_row: int | None = None) -> None:
        head = path.with_suffix(".head")
        super().__init__(str(path), [path])
        lines = (line.partition("=") for line in read_text(head, options.encoding).splitlines())
        fields = {key.strip(): value.strip() for key, _, value in lines}
        try:
            self._names = [name.strip() for name in fields["elec_names"].strip("[]").split(",")]
            self._type = np.dtype({"2": "<i2", "4": "<i4"}[fields.get("sample_bytes", "2")])
            step = float(fields["conversion_factor"])
            sfreq = float(fields["sample_freq"])
            promised = int(fields["num_samples"])
            self.start = datetime.fromisoformat(fields["start_ts"])
            if not (sfreq > 0 and np.isfinite(step)):
                raise ValueError("sample_freq or conversion_factor")
        except (KeyError, ValueError) as error:
            raise InputError(f"{head} lacks a field, or has a wrong one ({error}). Export it again.") from None

        samples = min(promised, path.stat().st_size // (len(self._names) * self._type.itemsize))
        if samples <= 0:
            raise InputError(f"{path} holds no samples. Copy or export it again.")
        if samples < promised:
            self.note(f"the file is cut short, and {(promised - samples) / sfreq:g} s of what it promises are missing.")
        signals = [Signal(row, name, "eeg") for row, name in enumerate(self._names)]
        labels = self._select(signals, options, path) if only_row is None else {only_row: self._names[only_row]}
        self._unit_factors(dict.fromkeys(labels, "µV"), labels, options)
        self._step = step * self.unit
        self._describe(labels, sfreq, [(0.0, samples)])

    def _samples(self, rows: list[int], first: int, count: int) -> np.ndarray:
        width = len(self._names)
        digital = np.fromfile(self.files[0], self._type, count * width, offset=first * width * self._type.itemsize)
        if len(digital) < count * width:
            raise InputError(f"{self.name} changed while it was being read. Run again once it is whole.")
        return digital.reshape(count, width).T[rows] * self._step

    def ecg(self) -> Recording | None:
        """Returns the first ECG signal as a recording of its own, if there is one."""
        rows = [row for row, name in enumerate(self._names) if is_ecg(name)]
        return NicoletRecording(self.files[0], ReadOptions(), rows[0]) if rows else None

    def identity(self) -> str:
        """Returns what decides the samples, of which the `.head` has a part."""
        return f"{super().identity()} {self._type} {self._step}"
