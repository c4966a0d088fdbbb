"""Features from the past alone. A file and a live stream take the same way: `Seconds`, `CausalRows`, and its steps."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from seizure_lightning.features.block import Block
from seizure_lightning.features.chunk import FeatureChunk
from seizure_lightning.intervals import intervals_of
from seizure_lightning.io import montage as montages
from seizure_lightning.io.montage import Derivation
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.io.recordings.dropouts import LONGEST_BUFFER, bridge
from seizure_lightning.io.recordings.quality import Quality, judge
from seizure_lightning.io.recordings.quality_log import QualityLog
from seizure_lightning.ops.forward import ForwardFilters, ForwardResampler
from seizure_lightning.ops.precision import full_precision

#: Takes the next rows (seconds, ...), and whether a gap lies before them. While it warms up, it leaves the first out.
Step = Callable[[Tensor, bool], Tensor]

# A background is renewed after so many rows: often while it stands on few, and then seldom.
_EARLY_ROWS = 60
_EARLY_INTERVAL = 5
_LATE_INTERVAL = 30


class Second(NamedTuple):
    """One whole second of EEG."""

    number: int
    eeg: np.ndarray  #: (channels, samples) in µV; a sample that is not finite is replaced by the last one that was
    quality: Quality  #: of this one second
    is_usable: bool


class Seconds:
    """Collects samples until a second is whole, and judges it.

    Args:
        derivation: How the channels are made of the samples.
        layout: A recording with their channels and their rate. Its samples are not read.
        unusable: Returns which seconds have too few good channels.

    Attributes:
        log: The faults so far.
        finished: The number of whole seconds so far, those in gaps included.
        samples: The number of samples so far, those in gaps included.
    """

    def __init__(self, derivation: Derivation, layout: Recording, unusable: Callable[[Quality], np.ndarray]) -> None:
        self.log = QualityLog(layout, derivation.sources)
        self._unusable = unusable
        self._derivation = derivation
        self._sfreq = layout.sfreq
        self._waiting: list[np.ndarray] = []
        self._earlier = np.empty((len(derivation.sources), 0))  # the last samples that were judged
        self._last_finite = np.zeros(len(derivation.channels))
        self.finished = 0
        self.samples = 0

    def first_sample(self, second: int) -> int:
        """Returns the number of the sample with which a second begins."""
        return round(second * self._sfreq)

    def push(self, sources: np.ndarray) -> Iterator[Second]:
        """Takes the derivation's sources, shaped (sources, samples), and yields the seconds that they finish."""
        self.samples += sources.shape[1]
        if sources.shape[1] > 0:
            self._waiting.append(sources)
        if self.samples < self.first_sample(self.finished + 1):
            return
        waiting = np.hstack(self._waiting)
        while (count := self._equal_seconds()) > 0:
            length = self.first_sample(self.finished + count) - self.first_sample(self.finished)
            quality = judge(waiting[:, :length], count, self._derivation.matrix, self._earlier)
            whole = bridge(waiting[:, :length], count)[0] if quality.bridged.any() else waiting[:, :length]
            remembered = self.first_sample(LONGEST_BUFFER + 1)
            self._earlier = np.hstack([self._earlier, whole[:, -remembered:]])[:, -remembered:]
            unusable = self._unusable(quality)
            self.log.add(self.finished, quality, unusable)
            for index, part in enumerate(np.split(whole, count, axis=1)):
                with np.errstate(invalid="ignore"):
                    eeg = self._derivation.apply(part)
                self.finished += 1
                yield Second(
                    self.finished - 1, self._held(eeg), quality.during(slice(index, index + 1)), not unusable[index]
                )
            waiting = waiting[:, length:]
        self._waiting = [waiting.copy()]

    def _equal_seconds(self) -> int:
        """Returns how many of the whole seconds that wait can be judged at once, having the same number of samples."""
        if float(self._sfreq).is_integer():
            return int(self.samples // self._sfreq) - self.finished
        return int(self.samples >= self.first_sample(self.finished + 1))

    def skip(self, samples: int) -> None:
        """Leaves a gap. The seconds that it covers are finished at once, and one that it cuts is not finite."""
        if samples == 0:
            return
        self.samples += samples
        self._earlier = self._earlier[:, :0]
        self.finished = max(self.finished, int(self.samples / self._sfreq) - 1)
        while self.samples >= self.first_sample(self.finished + 1):
            self.finished += 1
        begun = self.samples - self.first_sample(self.finished)
        self._waiting = [np.full((len(self._derivation.sources), begun), np.nan)]

    def _held(self, eeg: np.ndarray) -> np.ndarray:
        """Returns a second in which each channel holds its last finite value, which makes no step for the filters."""
        is_finite = np.isfinite(eeg)
        if not is_finite.all():
            places = np.maximum.accumulate(np.where(is_finite, np.arange(1, eeg.shape[1] + 1), 0), axis=1)
            eeg = np.take_along_axis(np.column_stack([self._last_finite, eeg]), places, axis=1)
        self._last_finite = eeg[:, -1].copy()
        return eeg


class TrailingMean:
    """The mean of each row and those before it, `seconds` in all. After a gap, the first row stands in for those."""

    def __init__(self, seconds: int) -> None:
        self._seconds = seconds
        self._earlier: Tensor | None = None

    def __call__(self, rows: Tensor, after_gap: bool) -> Tensor:
        """Returns the means, shaped like the `rows`."""
        if self._earlier is None or after_gap:
            self._earlier = rows[:1].repeat_interleave(self._seconds - 1, dim=0)
        known = torch.cat([self._earlier, rows])
        self._earlier = known[len(rows) :]
        return known.double().unfold(0, self._seconds, 1).mean(-1).to(rows.dtype)


class AgainstThePast:
    """Sets rows against a background, which is renewed from the rows before them. Gaps are skipped over.

    Args:
        reach: The most rows that the background is taken from.
        fewest: The fewest.
        summarise: Returns the background of some past rows.
        apply: Returns finished rows, given rows and the background.
        too_early: Returns finished rows while there is no background yet. Without it, those rows are left out.
        keep: Returns what `summarise` needs of some rows, if that is less than all.
    """

    def __init__(
        self,
        reach: int,
        fewest: int,
        summarise: Callable[[Tensor], Any],
        apply: Callable[[Tensor, Any], Tensor],
        too_early: Callable[[Tensor], Tensor] | None = None,
        keep: Callable[[Tensor], Tensor] = torch.clone,
    ) -> None:
        self._reach = reach
        self._fewest = fewest
        self._summarise = summarise
        self._apply = apply
        self._too_early = too_early
        self._keep = keep
        self._past: list[Tensor] = []
        self._background: Any = None
        self._count = 0

    def _interval(self) -> int:
        return _EARLY_INTERVAL if self._count < _EARLY_ROWS else _LATE_INTERVAL

    def __call__(self, rows: Tensor, after_gap: bool) -> Tensor:
        """Returns the finished rows."""
        finished = []
        while len(rows) > 0:
            until_renewal = self._interval() - self._count % self._interval()
            part = rows[:until_renewal]
            rows = rows[until_renewal:]
            if self._background is not None:
                finished.append(self._apply(part, self._background))
            elif self._too_early is not None:
                finished.append(self._too_early(part))
            self._past.append(self._keep(part))
            self._count += len(part)
            if len(part) == until_renewal and self._count >= self._fewest:
                self._past = [torch.cat(self._past)[-self._reach :]]
                self._background = self._summarise(self._past[0])
        return torch.cat(finished) if finished else rows


class _Run:
    """Unbroken EEG that begins with the second `first`: its filters, and the seconds that later windows will need."""

    def __init__(self, extractor: Any, sfreq: float, first: Second) -> None:
        channels = len(first.eeg)
        self.offset = first.eeg[:, :1].copy()  # without it, the filters would begin with a step
        self.resample = ForwardResampler(sfreq, extractor.rate, channels)
        self.filters = ForwardFilters(extractor.bands, extractor.rate, extractor.notches, channels)
        self.start = first.number
        self.stop = first.number
        self.history: Block | None = None


def _joined(earlier: Block | None, later: Block) -> Block:
    """Returns two blocks that follow each other as one."""
    if earlier is None:
        return later
    names = [name for name in ("x", "flat", "filtered", "planted") if getattr(later, name) is not None]
    fields: Any = {name: torch.cat([getattr(earlier, name), getattr(later, name)], dim=-1) for name in names}
    return dataclasses.replace(earlier, **fields)


def _last_seconds(block: Block, seconds: int) -> Block:
    assert block.filtered is not None
    dropped = max(0, block.seconds - seconds)
    return dataclasses.replace(
        block,
        first=block.first + dropped,
        x=block.x[:, dropped * block.sfreq :],
        flat=block.flat[:, dropped:],
        filtered=block.filtered[..., dropped * block.sfreq :],
        planted=None if block.planted is None else block.planted[dropped:],
    )


class CausalRows:
    """Computes a causal extractor's rows from the seconds of one recording or stream.

    Args:
        extractor: The `Extractor`.
        channels: The names of the channels in a second.
        sfreq: Their rate in Hz.
        device: Where the rows are computed.
    """

    def __init__(self, extractor: Any, channels: Sequence[str], sfreq: float, device: torch.device) -> None:
        self._extractor = extractor
        self._channels = list(channels)
        self._sfreq = sfreq
        self._basis = torch.from_numpy(montages.subspace(channels, extractor.montage)).float().to(device)
        self._steps = extractor.causal_steps(self._channels)
        self._run: _Run | None = None
        self._next_computed = -1  # the second after the last row that the steps were given
        self._next_finished = -1  # and after the last that they gave back
        self._finished_run = -1

    def push(self, seconds: Iterable[Second]) -> Iterator[FeatureChunk]:
        """Yields the rows of those of the next seconds that have any. An unusable or missing second is a gap."""
        batch: list[Second] = []
        for second in seconds:
            if not second.is_usable:
                continue
            if batch and (second.number != batch[-1].number + 1 or len(batch) == self._extractor.block):
                yield from self._rows_of(batch)
                batch = []
            batch.append(second)
        if batch:
            yield from self._rows_of(batch)

    def _block_of(self, seconds: Sequence[Second]) -> Block:
        """Returns consecutive seconds as a block, after what is kept of the seconds before them."""
        if self._run is None or self._run.stop != seconds[0].number:
            self._run = _Run(self._extractor, self._sfreq, seconds[0])
        run = self._run
        run.stop = seconds[-1].number + 1

        def on_device(values: np.ndarray) -> Tensor:
            return torch.from_numpy(values).to(self._basis.device, non_blocking=True)

        x = np.hstack([run.resample(second.eeg - run.offset) for second in seconds]).astype(np.float32)
        flat = np.hstack([second.quality.left_out for second in seconds])
        rate = self._extractor.rate
        new = Block(
            torch.from_numpy(x), rate, seconds[0].number, range(0), self._channels, self._basis, on_device(flat)
        )
        new = self._extractor.altered(new)
        x = new.x.numpy()
        block = _joined(run.history, dataclasses.replace(new, x=on_device(x), filtered=on_device(run.filters(x))))
        run.history = _last_seconds(block, self._extractor.lookback)

        warm = run.start + self._extractor.span  # a window, after one second for the filters to settle in
        return dataclasses.replace(block, keep=range(max(warm, seconds[0].number) - block.first, block.seconds))

    def _rows_of(self, seconds: Sequence[Second]) -> Iterator[FeatureChunk]:
        block = self._block_of(seconds)
        if len(block.keep) == 0:
            return
        origin = block.first + block.keep.start
        with torch.no_grad(), full_precision(self._basis.device):
            rows = block.checked(self._extractor.compute(block), type(self._extractor).__name__)
            finite = rows.flatten(1).sum(1).isfinite().cpu().numpy()
            parts = [
                (origin + stop, self._finished(rows[start:stop], origin + start))
                for start, stop in intervals_of(finite)
            ]
        for stop, finished in parts:
            first = stop - len(finished)
            if len(finished) > 0:
                self._finished_run = self._finished_run if first == self._next_finished else first
                self._next_finished = stop
                yield FeatureChunk(self._finished_run, first, finished)

    def _finished(self, rows: Tensor, first: int) -> Tensor:
        """Returns rows after the extractor's steps, which may leave out the first of them."""
        after_gap = first != self._next_computed
        self._next_computed = first + len(rows)
        for step in self._steps:
            if len(rows) > 0:
                rows = step(rows, after_gap)
        return rows
