"""A block: some minutes of unbroken EEG, as an extractor's `compute` receives them."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from seizure_lightning.errors import InputError
from seizure_lightning.ops.filters import resample

_MOST_SECONDS = 7200  # in a batch of blocks; a GPU is full by then
_WORKING_COPIES = 256  # a batch's EEG may take this share of a GPU's free memory, since features need many copies


@dataclass(frozen=True)
class Block:
    """Unbroken EEG in whole seconds. Rows are wanted for some of them, and the others are a margin for filters.

    Attributes:
        x: The EEG in µV, shaped (channels, samples).
        sfreq: Its rate in Hz.
        first: The second of the recording at which `x` begins.
        keep: The seconds for which rows are wanted, counted from the start of `x`.
        channels: The channels' names.
        basis: An orthonormal basis, shaped (channels, rank), of the signals that the montage can hold.
        flat: Whether each channel is left out in each second, as flat, off, saturated or missing,
            shaped (channels, seconds).
        filtered: In a causal block, `x` after the extractor's forward filters, shaped (bands, channels, samples).
        planted: In a copy for training, whether a synthetic seizure was added to each second, shaped (seconds,).
    """

    x: Tensor
    sfreq: int
    first: int
    keep: range
    channels: list[str]
    basis: Tensor
    flat: Tensor
    filtered: Tensor | None = None
    planted: Tensor | None = None

    @property
    def causal(self) -> bool:
        """Whether the block's windows end with their second, instead of lying around it."""
        return self.filtered is not None

    @property
    def seconds(self) -> int:
        """The length of `x` in seconds."""
        return self.x.shape[-1] // self.sfreq

    def checked(self, rows: Any, features: str) -> Tensor:
        """Returns what the extractor called `features` has computed of this block, if that is a row a kept second."""
        if not isinstance(rows, Tensor) or rows.dim() < 2 or len(rows) != len(self.keep):
            given = f"rows shaped {tuple(rows.shape)}" if isinstance(rows, Tensor) else f"a {type(rows).__name__}"
            raise InputError(
                f"The features {features} return {given} for {len(self.keep)} seconds. compute must return a tensor "
                "shaped (len(block.keep), ...) with at least two axes. block.by_second leaves out the margins."
            )
        return rows.float()

    def by_second(self, signal: Tensor) -> Tensor:
        """Returns the wanted seconds of a signal (..., samples), shaped (seconds, ..., samples in a second)."""
        seconds = signal.unflatten(-1, (self.seconds, -1))
        return seconds.narrow(-2, self.keep.start, len(self.keep)).movedim(-2, 0)

    def noise(self, like: Tensor) -> Tensor:
        """Returns unit Gaussian noise shaped `like`, which is the same in every run and on every device.

        It follows from the block's place. All causal blocks have the same, since a stream may be cut anywhere.
        """
        generator = torch.Generator().manual_seed(0 if self.causal else self.first)
        return torch.randn(like.shape, generator=generator, device=generator.device).to(like.device, non_blocking=True)

    def windows(self, signal: Tensor, window: int) -> Tensor:
        """Returns each wanted second's window of a signal (..., samples), shaped (seconds, ..., samples)."""
        cut, window_of_second = self.centred(signal, window)
        return cut.unfold(-1, window * self.sfreq, self.sfreq).movedim(-2, 0)[window_of_second]

    def widened(self, before: int, after: int, earliest: int = 0) -> Self:
        """Returns the block with more seconds wanted on either side, from its second `earliest` on."""
        start = max(min(earliest, self.keep.start), self.keep.start - before)
        return dataclasses.replace(self, keep=range(start, min(self.seconds, self.keep.stop + after)))

    def covariances(self, signal: Tensor, window: int) -> Tensor:
        """Returns the covariances about zero, shaped (windows, channels, channels), of windows a second apart.

        Args:
            signal: Whole seconds, shaped (channels, samples).
            window: The windows' length in seconds.
        """
        seconds = signal.unflatten(1, (-1, self.sfreq)).transpose(0, 1)
        scatter_of_each_second = seconds @ seconds.mT
        return scatter_of_each_second.unfold(0, window, 1).mean(3) / self.sfreq

    def centred(self, signal: Tensor, window: int) -> tuple[Tensor, Tensor]:
        """Cuts a signal so that its windows, taken a second apart, are centred on the wanted seconds.

        In a causal block, they end with those seconds instead.

        Args:
            signal: Something computed from the whole block, shaped (..., samples).
            window: The windows' length in seconds.

        Returns:
            The cut signal, and the number of each wanted second's window, shaped (seconds,). A second at the edge of
            a recording has no centred window, and gets the nearest whole one.
        """
        samples = signal.shape[-1]
        rate = samples // self.seconds
        lead = (window - 1) * rate  # samples from a window's start to the start of its own second
        if not self.causal:
            lead //= 2
        earliest = math.ceil(lead / rate)
        latest = (samples - window * rate + lead) // rate
        low = min(max(self.keep[0], earliest), latest)
        high = min(max(self.keep[-1], earliest), latest)
        wanted = torch.arange(self.keep.start, self.keep.stop, device=signal.device)
        cut = signal.narrow(-1, low * rate - lead, (high - low + window) * rate)
        return cut, wanted.clamp(low, high) - low


def batch_bytes(device: torch.device) -> int:
    """Returns how much EEG to compute on at once. On a CPU it is 0, for one block at a time, which suits its cache."""
    if device.type != "cuda":
        return 0
    return torch.cuda.mem_get_info(device)[0] // _WORKING_COPIES


def batches(blocks: Iterable[Block], device: torch.device) -> Iterator[list[Block]]:
    """Yields the blocks in order, in lists that are as long as the device can take."""
    budget = batch_bytes(device)
    batch: list[Block] = []
    size = 0
    seconds = 0
    for block in blocks:
        batch.append(block)
        size += block.x.nbytes
        seconds += len(block.keep)
        if size >= budget or seconds >= _MOST_SECONDS:
            yield batch
            batch = []
            size = seconds = 0
    if batch:
        yield batch


def resampled(eeg: np.ndarray, sfreq: float, rate: int, seconds: int, device: torch.device) -> Tensor:
    """Returns `eeg` (channels, samples), brought from `sfreq` to `rate` Hz, as exactly `seconds` of float32."""
    x = resample(torch.from_numpy(eeg.astype(np.float32, copy=False)).to(device, non_blocking=True), sfreq, rate)
    missing = seconds * rate - x.shape[1]
    if missing > 0:
        return torch.cat([x, x[:, -1:].expand(-1, missing)], dim=1)
    return x[:, : seconds * rate]
