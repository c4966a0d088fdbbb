"""Writers of small synthetic files in the formats of EEG vendors."""

import gzip
import struct
from datetime import datetime, timedelta

import numpy as np

START = datetime(2024, 3, 5, 10)
FOUR = ("Fp1", "F7", "T3", "T5")
NIHON_KOHDEN = b"EEG-1100A V01.00"


def digits(channels, samples, seed=0):
    return np.random.default_rng(seed).integers(-400, 400, (channels, samples)).astype("<i2")


def write_brainvision(path, x, markers=(), segments=((0, 0),), sfreq=250):
    """`x` is in tenths of a µV. A segment is (first sample, seconds after START), and a marker (text, sample, size)."""
    path.parent.mkdir(parents=True, exist_ok=True)
    common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={path.stem}.eeg\n"
    channels = "".join(f"Ch{number}={name},,0.1,µV\n" for number, name in enumerate(FOUR, 1))
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile={path.stem}.vmrk\nDataFormat=BINARY\n"
        f"DataOrientation=MULTIPLEXED\nNumberOfChannels=4\nSamplingInterval={10**6 // sfreq}\n"
        f"[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\n{channels}",
        encoding="utf-8",
    )
    lines = [f"New Segment,,{at + 1},1,0,{START + timedelta(seconds=late):%Y%m%d%H%M%S%f}" for at, late in segments]
    lines += [f"Comment,{text},{at + 1},{size},0" for text, at, size in markers]
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
        + "".join(f"Mk{number}={line}\n" for number, line in enumerate(lines, 1)),
        encoding="utf-8",
    )
    x.T.tofile(path.with_suffix(".eeg"))
    return path


def write_persyst(path, x, comments=(), times=(), sfreq=128, header=b""):
    """`x` is in tenths of a µV. A comment is (onset, duration, text), and a time (sample, seconds of the day)."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(
        f"[FileInfo]\nFile=C:\\eeg\\{path.stem}.dat\nFileType=Interleaved\nSamplingRate={sfreq}\n"
        f"HeaderLength={len(header)}\nCalibration=0.1\nWaveformCount=4\nDataType=0\n"
        "[Patient]\nSex=X\nHand=\nBirthDate=01/01/90\nTestDate=2024.03.05\nTestTime=10:00:00\n[ChannelMap]\n"
        + "".join(f"{name}-Ref={number}\n" for number, name in enumerate(FOUR, 1))
        + "[SampleTimes]\n"
        + "".join(f"{sample}={seconds}\n" for sample, seconds in times)
        + "[Comments]\n"
        + "".join(f"{onset},{duration},0,65543,{text}\n" for onset, duration, text in comments)
    )
    path.with_suffix(".dat").write_bytes(header + x.T.tobytes())
    return path


def _placed(size, parts):
    content = bytearray(size)
    for address, part in parts.items():
        content[address : address + len(part)] = part
    return content


def write_nihon_kohden(path, blocks, labels=FOUR, log=(), sfreq=200, unread=0):
    """A block is (seconds after START, samples shaped (channels, n)), and an entry of the log (second, bytes)."""
    path.parent.mkdir(parents=True, exist_ok=True)
    control = 0x400
    head = {0: NIHON_KOHDEN, 0x81: NIHON_KOHDEN, 0x91: struct.pack("<BI", 1, control)}
    content = _placed(0x17FE, {**head, control + 17: bytes([len(blocks)])})
    for index, (late, x) in enumerate(blocks):
        struct.pack_into("<I", content, control + 18 + 20 * index, len(content))
        date = bytes.fromhex(f"{START + timedelta(seconds=late):%y%m%d%H%M%S}")
        description = struct.pack("<6sHI6xB", date, sfreq, x.shape[1] * 10 // sfreq, len(labels))
        content += _placed(0x27, {0: b"\x01", 0x14: description})
        content += b"".join(bytes([number]).ljust(10, b"\0") for number in range(len(labels)))
        with_events = np.vstack([x.astype(int), np.zeros((1, x.shape[1]), int)])
        content += (with_events + 0x8000).T.astype("<u2").tobytes()
    path.write_bytes(content + bytes(unread))
    path.with_suffix(".PNT").write_bytes(_placed(0x100, {0: NIHON_KOHDEN, 0x40: f"{START:%Y%m%d%H%M%S}".encode()}))
    names = "".join(f"{number:04d}={label}\n" for number, label in enumerate(labels))
    path.with_suffix(".21E").write_text(f"[ELECTRODE]\n{names}")
    times = [f"00{second // 60:02d}{second % 60:02d}".encode() for second, _ in log]
    entries = b"".join(text.ljust(20, b"\0") + time.ljust(25, b" ") for time, (_, text) in zip(times, log))
    block = {control + 1: NIHON_KOHDEN, control + 0x12: bytes([len(log)])}
    path.with_suffix(".LOG").write_bytes(_placed(control + 0x14, {**head, **block}) + entries)
    return path


def write_xdf(path, streams):
    """A stream is its header's fields, with `stamps`, `values` (samples, channels), and perhaps `channels`."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def sample(stamp, row, form):
        if form == "string":
            return struct.pack("<BdBI", 8, stamp, 4, len(row[0].encode())) + row[0].encode()
        return struct.pack("<Bd", 8, stamp) + np.asarray(row, {"int16": "<i2", "float32": "<f4"}[form]).tobytes()

    content = b"XDF:" + chunk(
        1, f"<info><version>1.0</version><datetime>{START.isoformat()}</datetime></info>".encode()
    )
    for number, stream in enumerate(streams, 1):
        fields = {key: value for key, value in stream.items() if key not in ("stamps", "values", "channels")}
        channels = "".join(f"<channel>{_elements(channel)}</channel>" for channel in stream.get("channels", []))
        header = _elements(
            {**fields, "channel_count": len(stream["values"][0]), "desc": _elements({"channels": channels})}
        )
        samples = [sample(*pair, stream["channel_format"]) for pair in zip(stream["stamps"], stream["values"])]
        content += chunk(2, struct.pack("<I", number) + f"<info>{header}</info>".encode())
        content += chunk(3, struct.pack("<IBI", number, 4, len(samples)) + b"".join(samples))
        content += b"".join(chunk(4, struct.pack("<Idd", number, time, 0)) for time in (0, 1000))
    path.write_bytes(gzip.compress(content) if path.suffix == ".xdfz" else content)
    return path


def _elements(fields):
    return "".join(f"<{key}>{value}</{key}>" for key, value in fields.items())


def write_nedf(path, x):
    """`x` is in the amplifier's steps of 2.4 V / 6 / 8388607, at 500 Hz, and its length is a multiple of five."""
    montage = "".join(f"<Channel{number}>{name}</Channel{number}>" for number, name in enumerate(FOUR, 1))
    settings = {"TotalNumberOfChannels": 4, "EEGSamplingRate": 500, "NumberOfRecordsOfEEG": x.shape[1]}
    about = {"NEDFversion": 1.4, "NumberOfChannelsOfAccelerometer": 3}
    header = _elements({**about, "EEGSettings": _elements({**settings, "EEGMontage": montage})})
    three_bytes = np.ascontiguousarray(x.T.astype(">i4")).view("u1").reshape(-1, 4, 4)[..., 1:].reshape(-1, 12)
    with_trigger = np.pad(three_bytes, [(0, 0), (0, 4)])
    with_motion = np.pad(with_trigger.reshape(-1, 5 * 16), [(0, 0), (6, 0)])
    path.write_bytes(f"<nedf>{header}</nedf>".encode().ljust(10240, b"\0") + with_motion.tobytes())
    return path
