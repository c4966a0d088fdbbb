"""A seeded SYNTHETIC cohort, for trying the software. Figures from it say nothing about patients.

The EEG is made on demand, so a day of it takes no more memory than a minute.
"""

from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np
from scipy import fft

from seizure_lightning.cohort.cohort import Cohort, Entry
from seizure_lightning.console import track
from seizure_lightning.errors import require_count
from seizure_lightning.intervals import Interval
from seizure_lightning.io.annotations.event_files import write_events
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.channels.names import SCALP
from seizure_lightning.io.files import peek_json, write_json
from seizure_lightning.io.outputs import Outputs, writing
from seizure_lightning.io.recordings.base import Recording

Rng = np.random.Generator
#: Each electrode's place, from left to right and from back to front, in the order of `SCALP`.
PLACES = np.array([
    (-.3, .95), (-.4, .5), (-.5, 0), (-.4, -.5), (-.3, -.95), (-.8, .6), (-1, 0), (-.8, -.6), (0, .5), (0, 0), (0, -.5),
    (.3, .95), (.4, .5), (.5, 0), (.4, -.5), (.3, -.95), (.8, .6), (1, 0), (.8, -.6),
])  # fmt: skip

Wave = Callable[[Rng, np.ndarray, float], np.ndarray]
_TILE_SECONDS = 31  # of background that is made at once
_FADE_SECONDS = 1  # of overlap with the next tile
_SLEEP_CYCLE_SECONDS = 5400
_SPINDLE_HZ = 13


def field(centre: np.ndarray | tuple[float, float], width: float) -> np.ndarray:
    """Returns how strongly each electrode sees a source at `centre`, shaped (channels, 1)."""
    return np.exp(-np.sum((PLACES - centre) ** 2, axis=1, keepdims=True) / (2 * width**2))


def _noise(
    rng: Rng, rows: int, samples: int, sfreq: float, amplitude: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Returns noise of unit variance, shaped (rows, samples), with an amplitude spectrum that is a function of Hz."""
    length = fft.next_fast_len(samples, real=True)
    gain = amplitude(fft.rfftfreq(length, 1 / sfreq))
    white = rng.standard_normal((rows, 2 * len(gain)), np.float32).view(np.complex64)
    return fft.irfft(white * (gain * length / (2 * np.linalg.norm(gain))).astype(np.float32), length)[:, :samples]


def _swell(time: np.ndarray, sharpness: int = 2) -> np.ndarray:
    return np.sin(np.pi * time / time[-1]) ** sharpness


def muscle(rng: Rng, time: np.ndarray, sfreq: float) -> np.ndarray:
    """Returns a burst of fast noise over one temple, which waxes and wanes as in chewing."""
    where = field((rng.choice([-1, 1]), rng.uniform(-0.3, 0.8)), 0.45)
    burst = _swell(time) * (1 + 0.7 * np.sin(2 * np.pi * rng.uniform(0.5, 2) * time))
    size = rng.uniform(10, 45)
    fast = _noise(rng, len(SCALP), len(time), sfreq, lambda hz: hz**2 / (45**2 + hz**2) / (1 + hz / 90))
    return size * where * burst * fast


def blink(rng: Rng, time: np.ndarray, sfreq: float) -> np.ndarray:
    """Returns one slow frontal deflection."""
    return rng.uniform(60, 180) * field((0, 1.1), 0.4) * _swell(time, 4)


def pop(rng: Rng, time: np.ndarray, sfreq: float) -> np.ndarray:
    """Returns a step at one electrode that dies away."""
    size = rng.uniform(-350, 350)
    one_electrode = np.eye(len(SCALP))[:, [rng.integers(len(SCALP))]]
    return size * one_electrode * np.exp(-8 * time / time[-1])


def movement(rng: Rng, time: np.ndarray, sfreq: float) -> np.ndarray:
    """Returns slow sway from three broad sources."""
    sway = _noise(rng, 3, len(time), sfreq, lambda hz: 1 / (1 + (hz / 2) ** 1.7)) * _swell(time)
    size = rng.uniform(20, 70)
    return size * np.hstack([field(rng.uniform(-1, 1, 2), 0.6) for _ in range(3)]) @ sway


def spike(rng: Rng, time: np.ndarray, sfreq: float) -> np.ndarray:
    """Returns one focal spike with its slow wave."""
    wave = 0.4 * _swell(time) - np.exp(-(((time - 0.08) / 0.014) ** 2))
    return rng.uniform(50, 150) * field(rng.uniform(-0.8, 0.8, 2), 0.4) * wave


def seizure(rng: Rng, time: np.ndarray, sfreq: float) -> np.ndarray:
    """Returns a focal rhythm that slows, grows and spreads, with sharp peaks of uneven height."""
    progress = time / time[-1]
    focus = rng.uniform(-0.8, 0.8, 2)
    wander = _noise(rng, 3, len(time), sfreq, lambda hz: 1 / (1 + (hz / 0.8) ** 4))
    frequency = rng.uniform(5, 11) * (1 - rng.uniform(0.3, 0.7) * progress) + 0.3 * wander[0]
    phase = 2 * np.pi * np.cumsum(frequency) / sfreq
    rise = np.minimum(time / rng.uniform(1, 8), 1)
    envelope = rise * np.minimum((time[-1] - time) / 1.5, 1) * (0.6 + 0.4 * progress)
    sharpness = rng.uniform(0.6, 2.2)
    eeg = np.zeros((len(SCALP), len(time)))
    for source in range(3):  # the later ones lie further from the focus, and join in later
        shifted = phase + rng.uniform(0, 2) + 0.3 * wander[source]
        wave = np.sin(shifted) - sharpness * np.exp(14 * (np.cos(shifted) - 1) + 0.6 * wander[source - 1])
        eeg += field(focus + 0.3 * source * rng.standard_normal(2), 0.45) * (wave * progress ** (source / 2))
    return rng.lognormal(np.log(65), 0.4) * envelope * eeg


class _Artefact(NamedTuple):
    wave: Wave
    per_minute: float
    shortest: float  # seconds
    longest: float


_ARTEFACTS = [
    _Artefact(blink, 6, 0.3, 0.5),
    _Artefact(muscle, 0.8, 2, 14),
    _Artefact(pop, 0.25, 0.5, 2),
    _Artefact(movement, 0.4, 3, 12),
    _Artefact(spike, 0.6, 0.3, 0.5),
]


class _Happening(NamedTuple):
    first: int  # in samples
    length: int
    wave: Wave


class SyntheticRecording(Recording):
    """Nineteen referential channels of one invented patient, who also sleeps if the recording is long enough.

    Args:
        name: What messages call it.
        seed: Decides the patient and all that happens.
        seconds: Its length.
        seizures: When it has seizures.
        sfreq: Its rate in Hz.
    """

    def __init__(self, name: str, seed: list[int], seconds: int, seizures: list[Event], sfreq: int = 500) -> None:
        super().__init__(name)
        self._seed = seed
        self._rate = sfreq
        self.seizures = seizures
        self.start = datetime(2000, 1, 1)
        self._describe(dict(enumerate(SCALP)), sfreq, [(0.0, seconds * sfreq)])
        rng = np.random.default_rng(seed)
        self._gain = rng.lognormal(0, 0.25)
        self._alpha_hz = rng.uniform(7.5, 11.5)
        self._slope = rng.uniform(1.15, 1.4)  # of the background's spectrum
        self._mixing = np.hstack([field(place, 0.35) for place in PLACES]).astype(np.float32) * 13

        self._happenings = [self._happening(event.onset, event.duration, seizure) for event in seizures]
        for artefact in _ARTEFACTS:
            count = rng.poisson(artefact.per_minute * rng.lognormal(0, 0.6) * seconds / 60)
            for onset in rng.uniform(0, seconds, count):
                duration = rng.uniform(artefact.shortest, artefact.longest)
                self._happenings.append(self._happening(onset, duration, artefact.wave))
        for event in seizures:
            if rng.random() < 0.5:  # muscle around the seizure's end
                self._happenings.append(self._happening(event.end - 8, 16, muscle))

    def _happening(self, onset: float, duration: float, wave: Wave) -> _Happening:
        return _Happening(round(onset * self._rate), round(duration * self._rate), wave)

    def _tile(self, index: int) -> np.ndarray:
        """Returns one tile of background, shaped (channels, samples), which fades in and out."""
        rng = np.random.default_rng([*self._seed, 0, index])
        samples = (_TILE_SECONDS + _FADE_SECONDS) * self._rate
        sleep = float(np.clip(-2 * np.sin(2 * np.pi * index * _TILE_SECONDS / _SLEEP_CYCLE_SECONDS), 0, 1))

        def noise(rows: int, amplitude: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
            return _noise(rng, rows, samples, self._rate, amplitude)

        def cortex(hz: np.ndarray) -> np.ndarray:
            waking = 1 / (1 + (hz / 3) ** self._slope)
            slow_waves = 2 * sleep / (1 + (hz / 2) ** 4)
            return hz / (hz + 0.3) * (waking + slow_waves) / (1 + (hz / 60) ** 2)

        waxing = np.exp(0.15 * noise(1, lambda hz: 1 / (1 + (hz / 0.3) ** 4)))
        eeg = self._mixing @ noise(len(SCALP), cortex) * (waxing * (1 + 0.8 * sleep))
        peak = _SPINDLE_HZ if sleep > 0.5 else self._alpha_hz
        rhythm = noise(2, lambda hz: np.exp(-(((hz - peak) / 0.9) ** 2)))
        both_sides = np.hstack([field((side, -0.9 * (1 - sleep)), 0.5) for side in (-0.3, 0.3)])
        eeg += (14 * both_sides).astype(np.float32) @ rhythm
        eeg += 0.3 * rng.standard_normal(eeg.shape, np.float32)  # the amplifier's hiss
        fade = np.sin(np.linspace(0, np.pi / 2, _FADE_SECONDS * self._rate))
        eeg[:, : len(fade)] *= fade
        eeg[:, -len(fade) :] *= fade[::-1]
        return eeg

    def _samples(self, rows: list[int], first: int, count: int) -> np.ndarray:
        eeg = np.zeros((len(SCALP), count))

        def add(start: int, part: np.ndarray) -> None:
            low = max(start, first)
            high = min(start + part.shape[1], first + count)
            eeg[:, low - first : high - first] += part[:, low - start : high - start]

        tile = _TILE_SECONDS * self._rate
        fade = _FADE_SECONDS * self._rate
        for index in range(first // tile, (first + count + fade - 1) // tile + 1):
            add(index * tile - fade, self._tile(index))
        for index, (start, length, wave) in enumerate(self._happenings):
            if start < first + count and start + length > first:
                rng = np.random.default_rng([*self._seed, 1, index])
                add(start, wave(rng, np.arange(length) / self._rate, self._rate))
        return eeg[rows] * self._gain

    def identity(self) -> str:
        """Returns all that decides the samples."""
        return f"synthetic 1 {self._seed} {self.duration} {self.sfreq} {self.seizures}"


def synthetic_cohort(patients: int = 20, sfreq: int = 500, seconds: int | None = None, seed: int = 0) -> Cohort:
    """Returns a SYNTHETIC cohort shaped like that of Furui et al., with one seizure of 16 to 98 s for each patient.

    Args:
        patients: Their number.
        sfreq: The rate in Hz.
        seconds: The length of each recording. By default it lies between 4 and 7 minutes.
        seed: Decides the patients.
    """
    require_count("data.synthetic.patients", patients)
    require_count("data.synthetic.sfreq", sfreq)
    require_count("data.synthetic.seconds", 1 if seconds is None else seconds)
    require_count("data.synthetic.seed", seed, low=0)
    entries = []
    for index in range(patients):
        rng = np.random.default_rng([seed, index, 2])
        subject = f"synthetic{index:02d}"
        length = seconds or int(rng.integers(240, 421))
        duration = min(float(np.clip(rng.lognormal(np.log(45), 0.5), 16, 98)), length / 3)
        seizure = Event(round(rng.uniform(0.3, 0.55) * length, 2), round(duration, 2))
        recording = SyntheticRecording(subject, [seed, index], length, [seizure], sfreq)
        entries.append(Entry(subject, subject, recording, [seizure]))
    return Cohort("the synthetic cohort", "synthetic", entries)


_START = datetime(2000, 3, 1, 9)
_MIDNIGHT = datetime(2000, 3, 2)
_DESCRIPTION = "dataset_description.json"
_NAME = "The synthetic cohort of seizure-lightning"


def is_synthetic(root: Path) -> bool:
    """Returns whether a folder is one that `write_cohort` has written."""
    return peek_json(root / _DESCRIPTION).get("Name") == _NAME


def write_cohort(cohort: Cohort, folder: Path, across_midnight: bool = False, with_marks: bool = True) -> None:
    """Writes each patient's EDF and its marks, laid out as in BIDS.

    With `across_midnight`, the first patient's seizure runs through midnight, where a second file begins.
    """
    with writing(folder, "synthesize") as outputs:
        write_json(outputs.path(_DESCRIPTION), {"Name": _NAME, "BIDSVersion": "1.8.0"})
        for entry in track(cohort.entries, "Synthetic patients"):
            stem = f"sub-{entry.subject}/eeg/sub-{entry.subject}"
            seconds = entry.recording.seconds
            written = entry if with_marks else entry._replace(events=None)
            if not across_midnight:
                _write_part(outputs, stem, written, (0, seconds), _START)
                continue
            middle = next(round(event.onset + event.duration / 2) for event in entry.events or [])
            if entry is cohort.entries[0]:
                _write_part(outputs, f"{stem}_run-1", written, (0, middle), _MIDNIGHT - timedelta(seconds=middle))
                _write_part(outputs, f"{stem}_run-2", written, (middle, seconds), _MIDNIGHT)
            else:
                _write_part(outputs, stem, written, (0, seconds), _MIDNIGHT - timedelta(seconds=seconds // 4))


def _write_part(outputs: Outputs, stem: str, entry: Entry, span: Interval, start: datetime) -> None:
    recording = entry.recording
    first, stop = span
    inside = [(max(event.onset, first), min(event.end, stop)) for event in entry.events or []]
    events = [Event(onset - first, end - onset) for onset, end in inside if end > onset]
    if entry.events is not None:
        write_events(outputs.path(f"{stem}_events.tsv"), events, start, stop - first)
    signals = [
        edfio.EdfSignal(samples, recording.sfreq, label=label, physical_dimension="uV")
        for label, samples in zip(recording.channels, recording.read(first, stop))
    ]
    session = edfio.Recording(startdate=start.date(), equipment_code="synthetic")
    edf = edfio.Edf(signals, patient=edfio.Patient(code=entry.subject), recording=session, starttime=start.time())
    path = outputs.path(f"{stem}_eeg.edf")
    path.parent.mkdir(parents=True, exist_ok=True)
    edf.write(path)
