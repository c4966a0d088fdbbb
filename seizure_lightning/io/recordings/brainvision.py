"""BrainVision. MNE reads the samples, and the marker file says when the recording paused."""

import itertools
import re
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from seizure_lightning.io.files import read_text
from seizure_lightning.io.recordings.base import Segment
from seizure_lightning.io.recordings.mne_raw import RawRecording
from seizure_lightning.io.recordings.pauses import DatedBlock, place_blocks

#: Such a marker has a description, a position counted from 1, a size, a channel, and a date to the microsecond.
_NEW_SEGMENT = re.compile(
    r"^Mk\d+=New Segment,[^,\n]*,\s*(\d{1,15})[^,\n]*(?:,[^,\n]*,[^,\n]*,\s*(\d{20}))?", re.MULTILINE
)
_CLOCK_RESOLUTION = 0.05  # seconds; the dates come from the computer's clock and not from the amplifier's


def _seconds(date: str) -> float | None:
    try:
        return (datetime.strptime(date, "%Y%m%d%H%M%S%f") - datetime(2000, 1, 1)).total_seconds()
    except ValueError:
        return None


def _dated_blocks(header: Path) -> list[DatedBlock]:
    named = re.search(r"^MarkerFile=(.+)$", read_text(header), re.MULTILINE)
    markers = header.parent / named[1].strip().replace("$b", header.stem) if named else None
    if markers is None or not markers.is_file():
        markers = header.with_suffix(".amrk" if header.suffix.lower() == ".ahdr" else ".vmrk")
    if not markers.is_file():
        return []
    return [
        DatedBlock(int(position) - 1, _seconds(date)) for position, date in _NEW_SEGMENT.findall(read_text(markers))
    ]


class BrainVisionRecording(RawRecording):
    """A BrainVision recording, whose "New Segment" markers date its blocks."""

    def _find_segments(self, sfreq: float, samples: int) -> tuple[Sequence[Segment], Sequence[int]]:
        assert self._path is not None
        blocks = _dated_blocks(self._path)
        segments = place_blocks(self, blocks, samples, sfreq, _CLOCK_RESOLUTION)
        if not self.has_hidden_pauses:
            return super()._find_segments(sfreq, samples)
        return segments, [0, *itertools.accumulate(segment.samples for segment in segments)]
