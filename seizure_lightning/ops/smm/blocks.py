"""Stretches of many signals, described by where they lie, so that a kernel can read them without a copy."""

from typing import NamedTuple, Self

from torch import Tensor


class Blocks(NamedTuple):
    """Stretches of equal length. Sample s of channel c in block b is `samples[starts[b] + c × channel_stride + s]`."""

    samples: Tensor  #: (elements,), the memory that holds the signals
    starts: Tensor  #: (blocks,)
    channels: int
    channel_stride: int
    length: int

    @classmethod
    def of(cls, signals: Tensor, source: Tensor, first: Tensor, length: int) -> Self:
        """Returns blocks of `signals` (signals, channels, samples), whose samples must lie side by side in memory.

        Args:
            signals: The signals.
            source: The signal of each block, shaped (blocks,).
            first: Its first sample, shaped (blocks,).
            length: The samples in a block.
        """
        elements = 1 + sum((size - 1) * stride for size, stride in zip(signals.shape, signals.stride()))
        samples = signals.as_strided((elements,), (1,))
        return cls(samples, source * signals.stride(0) + first, signals.shape[1], signals.stride(1), length)

    def select(self, blocks: Tensor) -> Self:
        """Returns the blocks with these indices."""
        return self._replace(starts=self.starts.index_select(0, blocks))

    def joined(self, members: Tensor) -> Self:
        """Returns one long block for each row of `members` (windows, parts), whose blocks follow each other."""
        return self.select(members.select(1, 0))._replace(length=self.length * members.shape[1])

    def gather(self) -> Tensor:
        """Returns a copy of the samples, shaped (blocks, channels, length)."""
        reach = (self.channels - 1) * self.channel_stride + self.length
        places = len(self.samples) - reach + 1
        at_every_place = self.samples.as_strided((places, self.channels, self.length), (1, self.channel_stride, 1))
        return at_every_place[self.starts]
