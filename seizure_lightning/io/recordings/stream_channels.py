"""What a stream of Lab Streaming Layer says about its channels, whether it is live or was saved as XDF."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from seizure_lightning.errors import InputError
from seizure_lightning.io.channels.names import is_scalp
from seizure_lightning.io.channels.selection import Signal
from seizure_lightning.io.recordings.base import ReadOptions, Recording

_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # MNE's outlets give their units in this way
#: The fields of a channel's description that are read.
FIELDS = ("label", "name", "unit", "scaling_factor")


class StreamChannel(NamedTuple):
    """One channel. A number that is sent, times `scale`, is a value in `unit`."""

    label: str
    unit: str
    scale: float


def stream_channels(described: Sequence[Mapping[str, str]], count: int, name: str) -> list[StreamChannel]:
    """Returns `count` channels, given the `FIELDS` of as many as are described. One without a label is numbered."""
    channels = []
    for index in range(count):
        fields = described[index] if index < len(described) else {}
        label = fields.get("label") or fields.get("name") or f"Ch{index + 1}"
        unit = fields.get("unit", "").strip()
        try:
            scale = float(fields.get("scaling_factor") or 1)
        except ValueError:
            scale = 0
        if not 0 < abs(scale) < float("inf"):
            raise InputError(f"{name} gives {label} the scaling factor {fields['scaling_factor']!r}. Correct it.")
        channels.append(StreamChannel(label, _POWERS_OF_TEN.get(unit, unit), scale))
    return channels


class StreamRecording(Recording):
    """The EEG among a stream's channels.

    Attributes:
        numbers: What was sent, shaped (all channels, samples). A live stream keeps none.
        factors: The µV in one number of each of the stream's channels.
    """

    def describe_stream(
        self,
        channels: Sequence[StreamChannel],
        sfreq: float,
        segments: Sequence[tuple[float, int]],
        options: ReadOptions,
        numbers: np.ndarray | None = None,
    ) -> None:
        """Selects the EEG, and takes its units, its rate in Hz, and each segment's onset and sample count."""
        self.numbers = np.empty((len(channels), 0)) if numbers is None else numbers
        signals = [Signal(row, channel.label, sfreq=sfreq, unit=channel.unit) for row, channel in enumerate(channels)]
        labels = self._select(signals, options)
        # The 10-20 channels say what the EEG's unit is. Other inputs may have any.
        of_eeg = [row for row, label in labels.items() if is_scalp(label)] or list(labels)
        factors = self._unit_factors({row: channels[row].unit for row in of_eeg}, labels, options)
        self.factors = np.array([factors.get(row, self.unit) * one.scale for row, one in enumerate(channels)])
        self._describe(labels, sfreq, segments)

    def _samples(self, rows: list[int], first: int, count: int) -> np.ndarray:
        return self.numbers[rows, first : first + count] * self.factors[rows, None]
