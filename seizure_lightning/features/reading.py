"""Reading the EEG of one block. However high its rate is, only a bounded number of samples is held at once."""

import numpy as np
import torch
from torch import Tensor

from seizure_lightning.features.block import resampled
from seizure_lightning.intervals import cut_up
from seizure_lightning.io.montage import Derivation
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.io.recordings.dropouts import LONGEST_BUFFER, bridge
from seizure_lightning.io.recordings.quality import Quality, judge

_OVERLAP = 2  # seconds on either side of a piece, which cover the resampler's kernel


class Reading:
    """The seconds from `origin` to `end` of a recording. All other seconds are counted from `origin`.

    Attributes:
        quality: The state of these seconds.
    """

    def __init__(self, recording: Recording, derivation: Derivation, origin: int, end: int) -> None:
        self._recording = recording
        self._derivation = derivation
        self._origin = origin
        self._piece = recording.seconds_at_once(len(derivation.sources))
        self._whole = recording.read(origin, end, derivation.sources) if end - origin <= self._piece else None
        of_pieces = [self._judge(start, stop) for start, stop in cut_up([(0, end - origin)], self._piece)]
        self.quality = Quality(*(np.concatenate(field, axis=-1) for field in zip(*of_pieces)))

    def _sources(self, start: int, stop: int) -> np.ndarray:
        if self._whole is None:
            return self._recording.read(self._origin + start, self._origin + stop, self._derivation.sources)
        return self._whole[:, round(start * self._recording.sfreq) : round(stop * self._recording.sfreq)]

    def _judge(self, start: int, stop: int) -> Quality:
        earlier = self._sources(max(0, start - LONGEST_BUFFER - 1), start) if start > 0 else None
        return judge(self._sources(start, stop), stop - start, self._derivation.matrix, earlier)

    def _channels(self, start: int, stop: int) -> np.ndarray:
        sources = self._sources(start, stop)
        has_dropouts = self.quality.bridged[:, start:stop].any()
        eeg = self._derivation.apply(bridge(sources, stop - start)[0] if has_dropouts else sources)
        if has_dropouts or self.quality.spoilt[:, start:stop].any():
            return np.nan_to_num(eeg, posinf=0, neginf=0)
        return eeg

    def eeg(self, start: int, stop: int, rate: int, device: torch.device, keeps_offset: bool) -> Tensor:
        """Returns the channels (channels, samples) at `rate` Hz. Without their offset, float32 has more digits left."""
        offset = None
        pieces = []
        for low, high in cut_up([(start, stop)], self._piece):
            first = max(start, low - _OVERLAP)
            last = min(stop, high + _OVERLAP)
            eeg = self._channels(first, last)
            if not keeps_offset:
                offset = eeg[:, :1].copy() if offset is None else offset
                eeg = np.subtract(eeg, offset, out=np.empty(eeg.shape, np.float32))
            x = resampled(eeg, self._recording.sfreq, rate, last - first, device)
            pieces.append(x.narrow(1, (low - first) * rate, (high - low) * rate))
        return torch.cat(pieces, dim=1)
