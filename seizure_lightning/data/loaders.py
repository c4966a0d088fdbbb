"""Samplings and whole recordings as torch's `Dataset`, `Sampler` and `DataLoader`."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from seizure_lightning.data.recording_features import RecordingFeatures
from seizure_lightning.data.sampling import Batches, Sampling
from seizure_lightning.intervals import total_length


class Key(NamedTuple):
    """What a sampler asks a dataset for.

    Attributes:
        epoch: The epoch.
        number: The item's index, or None where a process has nothing left to do.
    """

    epoch: int
    number: int | None


class BatchDataset(Dataset):
    """The batches that a sampling draws from some recordings. An item is a whole batch."""

    def __init__(self, sampling: Sampling, recordings: Sequence[RecordingFeatures], seed: int) -> None:
        self.sampling = sampling
        self.recordings = recordings
        self.seed = seed

    @cached_property
    def _batches(self) -> Batches:
        return self.sampling.batches(self.recordings, self.seed)

    def __getstate__(self) -> dict[str, Any]:
        """Leaves out the batches, which a spawned worker draws again from the seed."""
        return {name: value for name, value in vars(self).items() if name != "_batches"}

    @property
    def size(self) -> int:
        """The batches in an epoch."""
        return self._batches.size

    def __len__(self) -> int:
        """Returns how many examples fit side by side in the recordings. Lightning's `Tuner` tries no larger batch."""
        seconds = sum(total_length(recording.runs) for recording in self.recordings)
        return max(1, seconds // getattr(self.sampling, "length", 1)) if hasattr(self.sampling, "batch_size") else 1

    def __getitem__(self, key: Key | int) -> Any:
        epoch, index = key if isinstance(key, Key) else Key(0, key)
        if index is None:
            return ()
        if index >= self.size:
            raise IndexError(index)
        return self._batches.get(epoch, index)


class WholeRecording:
    """A batch for testing and predicting. Its rows are read as they are scored, so it takes no memory of its own."""

    def __init__(self, features: RecordingFeatures) -> None:
        self.features = features

    def __iter__(self) -> Iterator[torch.Tensor]:
        """Shows `self.log` a batch size of one, which it looks for in a batch's first tensor."""
        yield torch.zeros(1)


class RecordingDataset(Dataset):
    """Some recordings, each as one item."""

    def __init__(self, recordings: Sequence[RecordingFeatures]) -> None:
        self.recordings = recordings
        self.size = len(recordings)

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, key: Key | int) -> WholeRecording | tuple[()]:
        index = key.number if isinstance(key, Key) else key
        return () if index is None else WholeRecording(self.recordings[index])


class EpochSampler(DistributedSampler):
    """Deals out a dataset's indices to the processes in turn, each with the epoch. All processes get equally many.

    Args:
        size: The number of items.
        num_replicas: The number of processes.
        rank: This process's number.
        exact: Whether a process whose share has run out gets nothing, instead of an item that another has had.
        renew: Whether the epoch is passed on. Without that, every epoch has the same batches, as validation needs.
    """

    def __init__(self, size: int, num_replicas: int, rank: int, exact: bool, renew: bool) -> None:
        super().__init__(range(size), num_replicas, rank, shuffle=False)  # type: ignore[arg-type]
        self._size = size
        self._exact = exact
        self._renew = renew

    def __iter__(self) -> Iterator[Key]:  # type: ignore[override]
        epoch = self.epoch if self._renew else 0
        for index in range(self.rank, self.total_size, self.num_replicas):
            has_run_out = index >= self._size
            yield Key(epoch, None if has_run_out and self._exact else index % self._size)


def _unchanged(batch: Any) -> Any:
    return batch


def make_loader(dataset: Dataset, sampler: EpochSampler | None, num_workers: int) -> DataLoader:
    """Returns a loader of a dataset whose items are whole batches."""
    return DataLoader(
        dataset,
        batch_size=None,
        sampler=sampler,
        num_workers=num_workers,
        persistent_workers=num_workers > 0,
        collate_fn=_unchanged,
        generator=torch.Generator(),  # or each epoch would draw from the generator that dropout uses
    )
