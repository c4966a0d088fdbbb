"""Nihon Kohden. MNE reads the samples, and the file's own table of blocks says when the recording paused."""

import itertools
import struct
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import BinaryIO, NamedTuple

from seizure_lightning.errors import InputError
from seizure_lightning.io.channels.names import is_scalp
from seizure_lightning.io.channels.selection import Signal, find_contacts
from seizure_lightning.io.files import decode
from seizure_lightning.io.recordings.base import Annotation, Segment
from seizure_lightning.io.recordings.mne_raw import RawRecording
from seizure_lightning.io.recordings.pauses import DatedBlock, place_blocks

#: The log is opened in this encoding, which loses no byte, and each text is then decoded by itself.
LOG_ENCODING = "latin-1"
_CONTROL_BLOCK_ADDRESS = 0x92
_BLOCK_COUNT = 17  # bytes into the control block; a table of addresses follows
_TABLE_ENTRY_BYTES = 20
#: From 0x14 bytes into a block: its date in binary-coded decimals, its rate, its length in tenths of a second, and
#: its number of channels. Ten bytes for each channel follow, and then the samples with one channel of events.
_BLOCK_DESCRIPTION = (0x14, "<6sHI6xB")
_BLOCK_HEADER_BYTES = 0x27
_RATE_BITS = 0x3FFF
_CLOCK_RESOLUTION = 1.0  # seconds
_HARMLESS_BYTES = 1 << 16  # that may follow the last block


class _Block(NamedTuple):
    clock: float | None
    samples: int
    end: int  # the byte after its last


def _unpack(file: BinaryIO, address: int, layout: str) -> tuple:
    file.seek(address)
    return struct.unpack(layout, file.read(struct.calcsize(layout)))


def _read_blocks(path: Path) -> list[_Block]:
    blocks = []
    with path.open("rb") as file:
        (control,) = _unpack(file, _CONTROL_BLOCK_ADDRESS, "<I")
        (count,) = _unpack(file, control + _BLOCK_COUNT, "B")
        for index in range(count):
            (address,) = _unpack(file, control + _BLOCK_COUNT + 1 + index * _TABLE_ENTRY_BYTES, "<I")
            date, rate, tenths, channels = _unpack(file, address + _BLOCK_DESCRIPTION[0], _BLOCK_DESCRIPTION[1])
            samples = tenths * (rate & _RATE_BITS) // 10
            try:
                clock = (datetime.strptime(date.hex(), "%y%m%d%H%M%S") - datetime(2000, 1, 1)).total_seconds()
            except ValueError:
                clock = None
            end = address + _BLOCK_HEADER_BYTES + 10 * channels + 2 * (channels + 1) * samples
            blocks.append(_Block(clock, samples, end))
    return blocks


class NihonKohdenRecording(RawRecording):
    """A Nihon Kohden recording, whose blocks each have a date."""

    def _signals(self) -> list[Signal]:
        """Returns the signals with their types mended: MNE takes any name with a Z or an X, such as CZ, for no EEG."""
        signals = super()._signals()
        contacts = find_contacts([signal.label for signal in signals])
        return [
            replace(signal, kind="eeg") if is_contact or is_scalp(signal.label) else signal
            for signal, is_contact in zip(signals, contacts)
        ]

    def _find_segments(self, sfreq: float, samples: int) -> tuple[Sequence[Segment], Sequence[int]]:
        assert self._path is not None
        try:
            blocks = _read_blocks(self._path)
        except struct.error:
            raise InputError(f"{self.name} is cut short within its table of blocks. Copy it again.") from None
        self._check_size(max(block.end for block in blocks), self._path.stat().st_size)
        firsts = [0, *itertools.accumulate(block.samples for block in blocks)]
        dated = [DatedBlock(first, block.clock) for first, block in zip(firsts, blocks)]
        segments = place_blocks(self, dated, samples, sfreq, _CLOCK_RESOLUTION)
        return segments, [0, *itertools.accumulate(segment.samples for segment in segments)]

    def _check_size(self, described: int, size: int) -> None:
        if size < described:
            raise InputError(f"{self.name} is cut short by {described - size} bytes. Copy or export it again.")
        if size > 2 * described:
            raise InputError(
                f"{self.name}: most of the file was not read, only {described / size:.0%} of it. It probably has the "
                "extended layout of the EEG-1200A, which cannot be read. Export it as EDF+."
            )
        if size > described + _HARMLESS_BYTES:
            self.note(f"{1 - described / size:.0%} of the file lies beyond its blocks and was not read.")

    def _stored_annotations(self) -> list[Annotation]:
        marks = super()._stored_annotations()
        texts = [decode(mark.text.encode(LOG_ENCODING), self._options.encoding) for mark in marks]
        return [mark._replace(text=text.replace("\0", "")) for mark, text in zip(marks, texts)]
