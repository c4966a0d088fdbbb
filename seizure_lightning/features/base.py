"""The contract of a feature extractor."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from seizure_lightning.console import track
from seizure_lightning.errors import InputError, listing, require_choice, require_count, require_number
from seizure_lightning.features import blockwise
from seizure_lightning.features.block import Block
from seizure_lightning.features.causal import CausalRows, Seconds, Step
from seizure_lightning.features.chunk import FeatureChunk
from seizure_lightning.intervals import cut_up, intervals_of
from seizure_lightning.io import montage as montages
from seizure_lightning.io.channels.names import DOUBLE_BANANA, parse
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.io.recordings.quality import Quality
from seizure_lightning.ops.filters import Band, filter_bank, settling_time
from seizure_lightning.source_code import identity, is_built_in

#: Every subclass of `Extractor` that has been imported, by its `kind`. A checkpoint's features are looked up here.
EXTRACTORS: dict[str, type["Extractor"]] = {}
OWN = "own:"  #: stands before the name of a user's class in its `kind`, so that it is never taken for a built-in one

#: The share of the channels that must be good for a second to be scored: by features that take any, and by others.
_LEAST_GOOD_OF_ANY = 1 / 3
_LEAST_GOOD = 1 / 2


def _kind_of(cls: type) -> str:
    return cls.__name__ if is_built_in(cls) else OWN + cls.__name__


@dataclass(frozen=True, kw_only=True)
class Extractor:
    """Turns a recording into one row of features a second. A subclass adds its settings and writes `compute`.

    Blocks are anchored to the recording's own time, so a second's row never depends on how the recording is read.

    Attributes:
        channels: The channels to use. By default they are the 10-20 channels that all recordings have.
        montage: "referential", "average", "bipolar", or "auto" for that of the files.
        sfreq: The rate in Hz to resample to. By default it is the recordings' lowest, and at most `max_sfreq`.
        notch: A mains frequency in Hz, or a list of them, to remove.
        block: The seconds that are computed at once.
        causal: Whether a row is computed from its own second and earlier ones alone.

    Examples:
        >>> import seizure_lightning as sl
        >>> class Loudness(sl.Extractor):
        ...     def compute(self, block):
        ...         return block.by_second(block.x).std(-1).log()
        >>> recording = sl.synthetic_cohort(patients=1, sfreq=200, seconds=60).entries[0].recording
        >>> sl.extract_features(recording, Loudness()).values.shape
        (60, 19)
    """

    channels: Sequence[str] | None = None
    montage: str = "auto"
    sfreq: int | None = None
    notch: Any = None
    block: int = 300
    causal: bool = False

    #: Checkpoints store this, and are refused by an extractor of another version. To improve features that have been
    #: released, add a setting whose default gives the old rows, and leave the version alone.
    version: ClassVar[int] = 1
    max_sfreq: ClassVar[int] = 512
    #: Whether each recording may bring its own channels.
    any_channels: ClassVar[bool] = False
    #: Whether `compute` and `causal_steps` keep to the past when `causal` is set. It is not inherited with new code.
    can_be_causal: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        EXTRACTORS[_kind_of(cls)] = cls
        if "compute" in vars(cls) and "compute_many" not in vars(cls):  # a parent's would pass this `compute` by
            cls.compute_many = Extractor.compute_many  # type: ignore[method-assign]
        if {"compute", "stream", "gain"} & vars(cls).keys() and "can_be_causal" not in vars(cls):
            cls.can_be_causal = False

    def __post_init__(self) -> None:
        require_choice("features.montage", self.montage, ["auto", *montages.MONTAGES])
        require_count("features.block", self.block)
        if self.sfreq is not None:
            require_count("features.sfreq", self.sfreq)
        for mains in self.notches:
            require_number("features.notch", mains, 1)
        if self.causal and not self.can_be_causal:
            raise InputError(
                f"The features {type(self).__name__} look into the future, so they cannot be causal. Unset causal, or "
                "use a model such as scalp, multiband, bandpower, rllgmn or hmsmm."
            )

    # What a subclass declares

    def compute(self, block: Block) -> Tensor:
        """Returns the block's rows, shaped (len(block.keep), ...). A row with a NaN leaves its second unscored."""
        raise NotImplementedError

    def compute_many(self, blocks: Sequence[Block]) -> list[Tensor]:
        """Returns the rows of several blocks of one recording. Override it to give a GPU their work in one call."""
        return [self.compute(block) for block in blocks]

    @property
    def names(self) -> list[str] | None:
        """The name of each entry along a row's last axis, or None to have them numbered."""
        return None

    @property
    def bands(self) -> list[Band]:
        """The frequency bands in Hz that `compute` filters for."""
        return []

    @property
    def span(self) -> int:
        """The seconds of EEG that one row is computed from."""
        return 1

    @property
    def guard(self) -> int:
        """The seconds that must lie between two rows to keep their windows from sharing a sample."""
        return 2 * (self.span // 2)

    @property
    def lookback(self) -> int:
        """The seconds before a row's own that a causal `compute` is given: a window, and one to spare."""
        return self.span

    def causal_steps(self, channels: Sequence[str]) -> list[Step]:
        """Returns new steps that finish the causal rows of these channels. They take the place of `gain`."""
        return []

    def altered(self, block: Block) -> Block:
        """Returns a block as a copy with artefacts has it."""
        return block

    def gain(self, recording: Recording, device: torch.device) -> Tensor | None:
        """Returns a factor for all rows of this recording, found without labels, or None if they need none."""
        return None

    def parts(self) -> Sequence["Extractor"]:
        """Returns extractors whose rows, side by side, are this one's. Each is cached apart, so settings share work."""
        return [self]

    def copies(self) -> Sequence["Extractor"]:
        """Returns extractors that compute these rows again from EEG with added artefacts, to train on."""
        return []

    @property
    def adapts(self) -> bool:
        """Whether a setting is still to be chosen on training data. The rows then serve only `adapted`."""
        return False

    def adapted(self, rows: Tensor, seizure: np.ndarray) -> Self:
        """Returns the extractor to train with, given training rows (seconds, ...) and their labels (seconds,)."""
        return self

    def channels_in_rows(self, channels: Sequence[str]) -> list[str]:
        """Returns a recording's channels in the order in which a row holds them, with "" where it holds none."""
        return list(channels)

    def outline(self, rows: Tensor) -> dict[str, np.ndarray]:
        """Returns what a picture shows of some rows: named curves (seconds,), or maps (seconds, n) from -2 to 3."""
        return {}

    # Settings

    @property
    def notches(self) -> tuple[float, ...]:
        """The mains frequencies to remove, in Hz."""
        if isinstance(self.notch, list | tuple):
            return tuple(self.notch)
        return (self.notch,) if self.notch else ()

    @property
    def rate(self) -> int:
        """The rate in Hz, which is known once `resolve_for` has been called."""
        assert self.sfreq is not None, "call resolve_for() first"
        return self.sfreq

    @property
    def margin(self) -> int:
        """The seconds that are read on either side of a block, for its windows and for its filters to settle."""
        ringing = max((settling_time(band, self.rate, self.notches) for band in self.bands), default=0)
        return self.span + math.ceil(ringing)

    @property
    def min_seconds(self) -> int:
        """The shortest stretch of EEG that gives a row.

        A centred window of even length begins in the middle of a second, and so needs one second more than its length.
        """
        has_centred_windows = self.margin > 0
        if self.causal or (has_centred_windows and self.span % 2 == 0):
            return self.span + 1
        return self.span

    def settings(self) -> dict[str, Any]:
        """Returns the class as `kind` and all fields, which is what checkpoints and the cache go by."""
        return {"kind": _kind_of(type(self)), **dataclasses.asdict(self)}

    def require_only_fields(self) -> None:
        """Raises an `InputError` for an attribute that no field decides, which each copy and checkpoint would lose."""
        others = vars(self).keys() - {field.name for field in dataclasses.fields(self)}
        try:
            copy = dataclasses.replace(self)
            lost = [name for name in others if identity(getattr(self, name)) != identity(getattr(copy, name, None))]
        except TypeError:  # a constructor that does not take the fields
            lost = list(others) or ["its arguments"]
        if lost:
            raise InputError(
                f"The features {type(self).__name__} would lose {listing(sorted(lost))} when they are copied or saved. "
                "Drop __init__, put @dataclass(frozen=True, kw_only=True) on the class, and make each setting a field."
            )

    def resolve_for(self, recordings: Sequence[Recording]) -> Self:
        """Returns the extractor with the channels, the montage and the rate filled in that suit all `recordings`."""
        slowest = round(min(recording.sfreq for recording in recordings))
        sfreq = self.sfreq or min(self.max_sfreq, slowest)
        if self.any_channels:
            return dataclasses.replace(self, sfreq=sfreq)
        if self.channels is None:
            channels, montage = montages.common(recordings, self.montage)
            montages.report_unused(recordings, channels, montage)
        else:
            channels, montage = montages.named(self.channels, self.montage, recordings[0])
        return dataclasses.replace(self, channels=channels, montage=montage, sfreq=sfreq)

    def derive(self, recording: Recording) -> montages.Derivation:
        """Returns how to get the channels from `recording`, or raises if it lacks one or is too slow for a band."""
        if recording.clips and self.span > 1:
            raise InputError(
                f"The features {type(self).__name__} need a window of {self.span} s, and {recording.name} holds clips "
                "of 1 s. Set features.window=1 if they have one, or use model=mpsforest, or model=eegnet with t_l=1."
            )
        rate = min(recording.sfreq, self.rate)
        for low, high in self.bands:
            if high >= rate / 2:
                raise InputError(
                    f"{recording.name} is read at {rate:g} Hz, too slow for the {low:g}-{high:g} Hz band, which must "
                    f"end below the Nyquist frequency of {rate / 2:g} Hz. Train with a lower features.band."
                )
        channels = self.channels or []
        if self.any_channels:
            channels = montages.any_bipolar(recording)[: len(DOUBLE_BANANA)]
        return montages.derive(recording, channels, self.montage)

    def index_of(self, channel: str | None, key: str = "features.channel") -> int:
        """Returns where `channel` is among the channels. None means Cz, or Fz-Cz on a bipolar montage."""
        central = "Fz-Cz" if self.montage == "bipolar" else "Cz"
        names = list(self.channels or [])
        name = str(channel) if str(channel) in names else parse(str(channel or central)).name
        if name not in names:
            raise InputError(
                f"The cohort has no channel {name} (it has {listing(names)}). Choose another with {key}={names[0]}."
            )
        return names.index(name)

    # From a recording to rows

    def filtered(self, block: Block, in_subspace: bool = False) -> Tensor:
        """Returns a block in each of the `bands`, shaped (bands, channels, samples). A causal block brings them along.

        With `in_subspace`, the rows are the directions of the block's `basis` instead of its channels.
        """
        if block.filtered is not None:
            return block.basis.T @ block.filtered if in_subspace else block.filtered
        x = block.basis.T @ block.x if in_subspace else block.x
        return filter_bank(x, self.bands, block.sfreq, self.notches)

    def unusable(self, quality: Quality) -> np.ndarray:
        """Returns which seconds have too few good channels to be scored, shaped (seconds,).

        Features of fixed channels bear a silent one, which only lowers their rank, but no spoilt one.
        """
        good_share = (~quality.left_out).mean(axis=0)
        if self.any_channels:
            return good_share < _LEAST_GOOD_OF_ANY
        return (good_share < _LEAST_GOOD) | quality.spoilt.any(axis=0)

    def blocks(self, recording: Recording, device: torch.device, every: int = 1) -> Iterator[Block]:
        """Yields the recording's blocks, or one in `every`. A second with too few good channels is a gap."""
        plan = track(blockwise.plan_of(self, recording)[::every], recording.name[-40:])
        return blockwise.blocks_of(self, recording, plan, device, note=lambda *_: None)

    def _causal_stream(self, recording: Recording, device: torch.device) -> Iterator[FeatureChunk]:
        """Yields the rows that a live stream of the recording would give."""
        if recording.clips:
            raise InputError(f"{recording.name} holds unrelated clips, which have no past. Unset causal.")
        derivation = self.derive(recording)
        seconds = Seconds(derivation, recording, self.unusable)
        rows = CausalRows(self, derivation.channels, recording.sfreq, device)
        at_once = min(self.block, recording.seconds_at_once(len(derivation.sources)))
        for start, stop in track(cut_up(recording.runs(), at_once), recording.name[-40:]):
            seconds.skip(seconds.first_sample(start) - seconds.samples)
            yield from rows.push(seconds.push(recording.read(start, stop, derivation.sources)))
        recording.report(seconds.log.findings())

    def stream(self, recording: Recording, device: torch.device) -> Iterator[FeatureChunk]:
        """Yields the rows of every second that can be scored, in order."""
        if self.causal:
            yield from self._causal_stream(recording, device)
            return
        segment_starts = {start for start, _ in recording.runs()}
        run_start = next_second = -1
        for origin, rows, finite in blockwise.computed(self, recording, device):
            for start, stop in intervals_of(finite):
                seams = [row for row in range(start + 1, stop) if origin + row in segment_starts]
                for low, high in itertools.pairwise([start, *seams, stop]):
                    first = origin + low
                    if first != next_second or first in segment_starts:
                        run_start = first
                    next_second = origin + high
                    yield FeatureChunk(run_start, first, rows[low:high])


def from_settings(settings: Mapping[str, Any]) -> Extractor:
    """Returns the extractor that has these `settings()`. Its class must have been imported."""
    arguments = dict(settings)
    kind = arguments.pop("kind")
    if kind not in EXTRACTORS:
        raise InputError(
            f"The features {kind.removeprefix(OWN)!r} are not built in. Import their file first, "
            "or pass --plugin FILE.py."
        )
    return EXTRACTORS[kind](**arguments)
