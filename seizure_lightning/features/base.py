"""The contract of a feature extractor, and the loop that feeds it a recording block by block."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from seizure_lightning.console import track
from seizure_lightning.errors import InputError, listing, require_choice, require_number
from seizure_lightning.evaluation.timeline import true_runs
from seizure_lightning.io import channels as naming
from seizure_lightning.io import montage as montages
from seizure_lightning.io.recording import Recording
from seizure_lightning.ops.filters import Band, resample, settling_time

EXTRACTORS: dict[str, type["Extractor"]] = {}
_FLAT = 1e-6  # µV of swing in a quarter of a second


class Piece(NamedTuple):
    """Rows (seconds, ...) from the second `first`, in the unbroken run of scorable seconds that began at `run`."""

    run: int
    first: int
    rows: Tensor


@dataclass(frozen=True)
class Block:
    """Unbroken EEG in whole seconds. Rows are wanted for the seconds `keep`; the rest is margin."""

    x: Tensor  #: (channels, samples) in µV, at `sfreq`
    sfreq: int
    first: int  #: the recording's second at which `x` begins
    keep: range  #: counted from the start of `x`
    channels: list[str]
    basis: Tensor  #: (channels, rank), the subspace that the montage can fill
    flat: Tensor  #: (channels, seconds), True where a channel dropped out

    @property
    def seconds(self) -> int:
        return self.x.shape[-1] // self.sfreq

    def by_second(self, y: Tensor) -> Tensor:
        """The wanted seconds of y (..., samples), as (seconds, ..., samples in a second)."""
        return y.unflatten(-1, (self.seconds, -1)).narrow(-2, self.keep.start, len(self.keep)).movedim(-2, 0)

    def noise(self, like: Tensor) -> Tensor:
        """Unit Gaussian noise shaped `like`, seeded by the block's place and drawn on the CPU, so all devices agree."""
        generator = torch.Generator().manual_seed(self.first)
        return torch.randn(like.shape, generator=generator, device=generator.device).to(like.device)

    def covariances(self, y: Tensor, window: int) -> Tensor:
        """Of y (D, samples) about zero, in windows of `window` seconds that lie a second apart: (windows, D, D)."""
        seconds = y.unflatten(1, (-1, self.sfreq)).transpose(0, 1)
        return (seconds @ seconds.mT).unfold(0, window, 1).mean(3) / self.sfreq

    def centred(self, y: Tensor, window: int) -> tuple[Tensor, Tensor]:
        """Cuts y (..., samples) so that its windows, a second apart, are centred on the wanted seconds.

        Also returns each second's window. At an edge of the recording that is the nearest whole one.
        """
        rate = y.shape[-1] // self.seconds
        lead = (window - 1) * rate // 2
        lowest, highest = math.ceil(lead / rate), (y.shape[-1] - window * rate + lead) // rate
        low, high = (min(max(second, lowest), highest) for second in (self.keep[0], self.keep[-1]))
        index = torch.arange(self.keep.start, self.keep.stop, device=y.device).clamp(low, high) - low
        return y.narrow(-1, low * rate - lead, (high - low + window) * rate), index


@dataclass(frozen=True, kw_only=True)
class Extractor:
    """Turns a recording into one row a second. A subclass adds its settings as fields and writes `compute`.

    Blocks are anchored to the recording's time, so a second's row never depends on how the recording is read.
    """

    channels: Sequence[str] | None = None
    montage: str = "auto"
    sfreq: int | None = None
    notch: Any = None  #: mains frequencies in Hz
    block: int = 300  #: seconds

    max_sfreq: ClassVar[int] = 512
    any_channels: ClassVar[bool] = False  #: whether each recording may bring its own channels

    def __init_subclass__(cls) -> None:
        EXTRACTORS[cls.__name__] = cls

    def __post_init__(self) -> None:
        require_choice("features.montage", self.montage, ["auto", *montages.MONTAGES])
        require_number("features.block", self.block, 1, whole=True)
        require_number("features.sfreq", 1 if self.sfreq is None else self.sfreq, 1, whole=True)
        for mains in self.notches:
            require_number("features.notch", mains, 1)

    # What a subclass declares

    def compute(self, block: Block) -> Tensor:
        """Rows (len(block.keep), ...). A row with a NaN leaves its second unscored."""
        raise NotImplementedError

    @property
    def bands(self) -> list[Band]:
        """The bands that it filters out, in Hz."""
        return []

    @property
    def span(self) -> int:
        """Seconds of EEG that one row stands on."""
        return 1

    def gain(self, recording: Recording, device: torch.device) -> Tensor | None:
        """A factor on all rows of this recording, found without labels."""
        return None

    def parts(self) -> Sequence["Extractor"]:
        """Extractors whose rows, side by side, are this one's. Each is cached apart, so combinations share work."""
        return [self]

    def copies(self) -> Sequence["Extractor"]:
        """Extractors that give these rows again from EEG with added artefacts, to train on."""
        return []

    @property
    def adapts(self) -> bool:
        """Whether the rows serve only `adapted`, which then gives the extractor to train with."""
        return False

    def adapted(self, rows: Tensor, seizure: np.ndarray) -> Self:
        """With its open settings chosen on the rows and labels of a training side."""
        return self

    @property
    def guard(self) -> int:
        """Seconds between two rows that keep their windows from sharing a sample."""
        return self.span - self.span % 2

    def outline(self, rows: Tensor) -> dict[str, np.ndarray]:
        """What a picture shows of some rows: named series (seconds,), or maps (seconds, n) in about -2 to 3."""
        return {}

    # What all extractors share

    @property
    def notches(self) -> tuple[float, ...]:
        return tuple(self.notch) if isinstance(self.notch, list | tuple) else (self.notch,) if self.notch else ()

    @property
    def rate(self) -> int:
        assert self.sfreq is not None, "call settle() first"
        return self.sfreq

    @property
    def margin(self) -> int:
        ringing = max((settling_time(band, self.rate, self.notches) for band in self.bands), default=0)
        return self.span + math.ceil(ringing)

    def settings(self) -> dict[str, Any]:
        return {"kind": type(self).__name__, **dataclasses.asdict(self)}

    def settle(self, recordings: Sequence[Recording]) -> Self:
        """Fills in the channels, montage and rate that suit all `recordings`."""
        sfreq = self.sfreq or min(self.max_sfreq, round(min(recording.sfreq for recording in recordings)))
        if self.any_channels:
            return dataclasses.replace(self, sfreq=sfreq)
        if self.channels is None:
            channels, montage = montages.common(recordings, self.montage)
        else:
            given = [self.channels] if isinstance(self.channels, str) else self.channels
            wiring = list(dict.fromkeys(naming.parse(str(name)) for name in given))
            if not wiring:
                raise InputError("features.channels is empty. Name some channels, or leave it unset.")
            channels, montage = [channel.name for channel in wiring], self.montage
            if montage == "auto":
                montage = "bipolar" if any(channel.bipolar for channel in wiring) else "referential"
        return dataclasses.replace(self, channels=channels, montage=montage, sfreq=sfreq)

    def derive(self, recording: Recording) -> montages.Derivation:
        """How to get the channels from `recording`. Raises if it lacks one, or is too slow for a band."""
        rate = min(recording.sfreq, self.rate)
        for low, high in self.bands:
            if high >= rate / 2:
                raise InputError(
                    f"{recording.name} is read at {rate:g} Hz, too slow for the {low:g}-{high:g} Hz band, which must "
                    f"end below the Nyquist frequency of {rate / 2:g} Hz. Train with a lower features.band."
                )
        channels = montages.any_bipolar(recording)[: len(naming.DOUBLE_BANANA)] if self.any_channels else self.channels
        return montages.derive(recording, channels or [], self.montage)

    def index_of(self, channel: str | None, key: str = "features.channel") -> int:
        """Where `channel` is among the channels. None means Cz, or Fz-Cz on a bipolar montage."""
        name = naming.parse(str(channel or ("Fz-Cz" if self.montage == "bipolar" else "Cz"))).name
        names = list(self.channels or [])
        if name not in names:
            raise InputError(
                f"The cohort has no channel {name} (it has {listing(names)}). Choose another with {key}={names[0]}."
            )
        return names.index(name)

    def blocks(self, recording: Recording, device: torch.device, every: int = 1) -> Iterator[Block]:
        """The recording's blocks, or one in `every`. A second in which all channels drop out counts as a gap."""
        derivation = self.derive(recording)
        basis = torch.from_numpy(montages.subspace(derivation.channels, self.montage)).float().to(device)
        margin = self.margin
        runs = [(0, recording.seconds)] if recording.clips and margin == 0 else recording.runs()
        spans = [(a, b, at) for a, b in runs for at in range(a - a % self.block, b, self.block)][::every]
        for low, high, anchor in track(spans, recording.name[-40:]):
            first, stop = max(anchor, low), min(anchor + self.block, high)
            # A short block at an end borrows from its neighbour, so that statistics of a block stay steady.
            start = max(low, min(first, high - self.block) - margin)
            end = min(high, max(stop, low + self.block) + margin)
            raw = derivation.read(recording, start, end)
            flat, broken = _dropouts(raw, end - start)
            unusable = (flat | broken).all(0) if self.any_channels else flat.all(0) | broken.any(0)
            for a, b in true_runs(~np.asarray(unusable)):
                keep = range(max(first - start, a) - a, min(stop - start, b) - a)
                if len(keep) and b - a >= self.span + (self.span + 1) % 2 * (margin > 0):
                    part = raw[:, round(a * recording.sfreq) : round(b * recording.sfreq)]
                    x = self._at_rate(
                        np.nan_to_num(part, posinf=0, neginf=0) if broken.any() else part,
                        recording.sfreq,
                        b - a,
                        device,
                    )
                    dropped = torch.from_numpy((flat | broken)[:, a:b]).to(device)
                    yield Block(x, self.rate, start + a, keep, derivation.channels, basis, dropped)

    def _at_rate(self, raw: np.ndarray, sfreq: float, seconds: int, device: torch.device) -> Tensor:
        if self.bands:  # the filter drops the offset anyway, and float32 would lose digits to it
            raw = raw - raw[:, :1]
        x = resample(torch.from_numpy(raw.astype(np.float32)).to(device), sfreq, self.rate)
        short = seconds * self.rate - x.shape[1]
        return torch.cat([x, x[:, -1:].expand(-1, short)], 1) if short > 0 else x[:, : seconds * self.rate]

    def stream(self, recording: Recording, device: torch.device) -> Iterator[Piece]:
        """The rows of every scorable second, in order."""
        gain = self.gain(recording, device)
        breaks = {first for first, _ in recording.runs()}
        run = expected = -1
        for block in self.blocks(recording, device):
            with torch.no_grad():
                rows = self.compute(block).float()
            rows = rows if gain is None else rows * gain
            origin = block.first + block.keep.start
            for a, b in true_runs(rows.flatten(1).sum(1).isfinite().cpu().numpy()):
                edges = [a, *(i for i in range(a + 1, b) if origin + i in breaks), b]
                for low, high in itertools.pairwise(edges):
                    if origin + low != expected or origin + low in breaks:
                        run = origin + low
                    expected = origin + high
                    yield Piece(run, origin + low, rows[low:high])


def _dropouts(raw: np.ndarray, seconds: int) -> tuple[np.ndarray, np.ndarray]:
    """For each channel and second, whether a quarter of it is flat, and whether it is non-finite."""
    parts = 4 if raw.shape[1] >= 32 * seconds else 1
    edges = np.linspace(0, raw.shape[1], parts * seconds, endpoint=False).astype(int)
    with np.errstate(invalid="ignore"):
        swing = np.maximum.reduceat(raw, edges, axis=1) - np.minimum.reduceat(raw, edges, axis=1)
    swing = swing.reshape(len(raw), seconds, parts)
    return swing.min(2) < _FLAT, ~np.isfinite(swing).all(2)
