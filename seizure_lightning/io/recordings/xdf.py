"""XDF, in which LabRecorder saves streams. pyxdf reads it whole into memory, and is the extra `xdf`."""

import contextlib
import gzip
import itertools
import logging
import struct
import zlib
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from seizure_lightning.errors import InputError, listing, missing_extra
from seizure_lightning.io import stream_clock
from seizure_lightning.io.channels.names import is_scalp
from seizure_lightning.io.files import require_at_most
from seizure_lightning.io.recordings.base import Annotation, ReadOptions, Segment, check_limits
from seizure_lightning.io.recordings.stream_channels import FIELDS, StreamChannel, StreamRecording, stream_channels

SUFFIXES = (".xdf", ".xdfz", ".xdf.gz")
MAX_BYTES = 8 << 30
_MOST_PACKED = 40  # times; EEG packs to a half or a third
_ALWAYS_UNPACKED = 128 << 20  # bytes
Stream = dict[str, Any]


def _child(element: Any, *names: str) -> Any:
    """Returns the first child along a path in pyxdf's form of XML, or an empty string."""
    for name in names:
        element = (element.get(name) or [""])[0] if isinstance(element, dict) else ""
    return element or ""


class _Complaints(logging.Handler):
    """Keeps pyxdf's errors, after which it goes on with a part of the file."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


def _require_unpackable(path: Path) -> None:
    """Refuses a packed file that would fill the memory, without keeping any of it."""
    limit = min(MAX_BYTES, max(_ALWAYS_UNPACKED, _MOST_PACKED * path.stat().st_size))
    with (
        gzip.open(path) as file,
        contextlib.suppress(EOFError),
    ):  # pyxdf reads what there is of a file that is cut short
        require_at_most(path, file.seek(limit + 1), limit, "bytes once it is unpacked")


def _load(path: Path) -> tuple[list[Stream], Any, list[str]]:
    """Returns a file's streams with their stamps on one computer's clock, its header, and what was damaged."""
    try:
        import pyxdf
    except ImportError:
        raise missing_extra("xdf", f"The XDF file {path}") from None
    require_at_most(path, path.stat().st_size, MAX_BYTES, "bytes")
    complaints = _Complaints()
    logger = logging.getLogger("pyxdf")
    logger.addHandler(complaints)
    try:
        if path.suffix.lower() != ".xdf":
            _require_unpackable(path)
        streams, header = pyxdf.load_xdf(path, dejitter_timestamps=False)
    except InputError:
        raise
    except (
        OSError,
        zlib.error,
        ValueError,
        LookupError,
        SyntaxError,
        EOFError,
        TypeError,
        MemoryError,
        struct.error,
    ) as error:
        raise InputError(f"{path} is not a readable XDF file ({error}). Copy it again.") from None
    finally:
        logger.removeHandler(complaints)
    return streams, header, complaints.messages


def _channels(stream: Stream, path: Path) -> list[StreamChannel]:
    listed = _child(stream["info"], "desc", "channels")
    described = [{field: _child(one, field) for field in FIELDS} for one in (listed["channel"] if listed else [])]
    return stream_channels(described, stream["time_series"].shape[1], str(path))


def _rate(stream: Stream) -> float:
    return float(_child(stream["info"], "nominal_srate") or 0)


def _holds_texts(stream: Stream) -> bool:
    return bool(_child(stream["info"], "channel_format") == "string")


def _holds_samples(stream: Stream) -> bool:
    return not _holds_texts(stream) and len(stream["time_stamps"]) > 0


def _eeg_among(streams: list[Stream], path: Path) -> Stream:
    """Returns the stream of the type EEG, or else the one with 10-20 channels, or else the only one with a rate."""
    candidates = [one for one in streams if _holds_samples(one) and _rate(one) > 0]
    candidates = [one for one in candidates if _child(one["info"], "type").upper() == "EEG"] or candidates
    on_scalp = [one for one in candidates if any(is_scalp(channel.label) for channel in _channels(one, path))]
    candidates = on_scalp or candidates
    if len(candidates) != 1:
        names = listing(_child(one["info"], "name") for one in candidates or streams)
        raise InputError(f"{path} has {len(candidates)} streams that could be the EEG ({names}). Save it with one.")
    return candidates[0]


class XdfRecording(StreamRecording):
    """The EEG stream of an XDF file, with the texts of its marker streams. Lost samples become gaps."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(str(path), [path])
        streams, header, complaints = _load(path)
        if complaints:
            self.note(f"it is damaged, and is read as far as possible ({complaints[0]}).")
        eeg = _eeg_among(streams, path)
        if others := [_child(one["info"], "name") for one in streams if one is not eeg and _holds_samples(one)]:
            self.note(f"its stream {_child(eeg['info'], 'name')} is taken as the EEG, and not {listing(others)}.")
        self._markers = [one for one in streams if _holds_texts(one)]
        with contextlib.suppress(ValueError):
            self.start = datetime.fromisoformat(_child(header["info"], "datetime")).replace(tzinfo=None)

        stamps = eeg["time_stamps"]
        check_limits(self.name, sfreq=_rate(eeg), duration=np.ptp(stamps))
        sfreq = stream_clock.true_rate(stamps, _rate(eeg))
        if sfreq != _rate(eeg):
            self.note(f"it declares {_rate(eeg):g} Hz, but its time stamps show {sfreq:.5g} Hz, which is used.")
        numbers, segments = self._place(eeg["time_series"].T, stamps, sfreq)
        self.describe_stream(_channels(eeg, path), sfreq, segments, options, numbers)

    def _place(self, samples: np.ndarray, stamps: np.ndarray, sfreq: float) -> tuple[np.ndarray, list[Segment]]:
        """Returns the samples with short losses bridged, and the segments between the longer ones."""
        clock = stream_clock.StreamClock(sfreq)
        each_second = np.array_split(stamps, max(1, int(len(stamps) / sfreq)))
        losses = [*itertools.chain.from_iterable(map(clock.push, each_second)), *clock.flush()]
        segments = [Segment(0.0, 0)]
        parts = []
        self._stamps_and_times = [(stamps[0], 0.0)]  # where the recording's time is tied to the stamps
        first = 0
        for stop, seconds in [*losses, (len(stamps), 0.0)]:
            parts.append(samples[:, first:stop])
            onset, count = segments.pop()
            count += stop - first
            self._stamps_and_times.append((stamps[stop - 1], onset + (count - 1) / sfreq))
            missing = round(seconds * sfreq)
            if seconds >= stream_clock.LONGEST_BRIDGE:
                segments += [Segment(onset, count), Segment(onset + (count + missing) / sfreq, 0)]
            else:
                if missing > 0:
                    parts.append(stream_clock.bridge(samples[:, stop - 1], samples[:, stop], missing))
                segments.append(Segment(onset, count + missing))
            first = stop
        if losses:
            self.note(f"samples were lost {len(losses)} times, {sum(loss.seconds for loss in losses):.3g} s in all.")
        return np.hstack(parts, dtype=np.float32) if losses else samples, segments

    def annotations(self) -> list[Annotation]:
        """Returns the texts of all marker streams."""
        stamps, times = np.transpose(self._stamps_and_times)
        marks = []
        for stream in self._markers:
            onsets = stream["time_stamps"] + np.interp(stream["time_stamps"], stamps, times - stamps)
            marks += [Annotation(float(at), 0.0, " ".join(texts)) for at, texts in zip(onsets, stream["time_series"])]
        return sorted(marks)
