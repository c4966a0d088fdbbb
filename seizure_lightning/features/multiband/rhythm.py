"""How rhythmic each channel is, whatever its size. Each measure is shifted and scaled to vary by about 1."""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from seizure_lightning.features.block import Block

RHYTHMS = 7
LOOKBACK = 4  #: in a causal block, the earliest second whose peaks a row is compared with lies so far back
_WINDOW, _PADDED = 3, 4  # seconds; spectra have 4 bins to a hertz


def _flattened(y: Tensor) -> Tensor:
    """A leaky difference, which keeps the usual slow drift from passing for a rhythm."""
    return pad(y[:, 1:] - 0.85 * y[:, :-1], (1, 0))


def rhythm_features(block: Block, wide: Tensor, low: Tensor, high: Tensor) -> list[Tensor]:
    """Seven series (channels, seconds), from the EEG (channels, samples) as a whole and in its low and high half."""
    rate = block.sfreq

    def windows(y: Tensor) -> Tensor:
        cut = block.centred(y, _WINDOW)[0].unfold(1, _WINDOW * rate, rate)
        return cut - cut.mean(2, keepdim=True)

    def spectrum(x: Tensor) -> Tensor:
        return torch.view_as_real(torch.fft.rfft(x, _PADDED * rate)).square().sum(3) + 1e-12

    def periodicity(power: Tensor) -> Tensor:
        """The autocorrelation's highest rise above its own earlier minimum, at lags up to 0.8 s."""
        correlation = torch.fft.irfft(power)[..., : 4 * rate // 5]
        return (correlation - correlation.cummin(2).values).amax(2) / correlation[..., 0]

    whole = windows(_flattened(wide))
    power = spectrum(whole)
    shares = power[..., 4:100] / power[..., 4:100].sum(2, keepdim=True)
    hertz = torch.arange(4, 100, device=wide.device) / _PADDED
    # A seizure keeps its spectral peaks from one window to the next; noise does not.
    peaks = shares.sqrt() - avg_pool1d(shares.sqrt(), 13, 1, 6, count_include_pad=False)
    seconds = torch.arange(peaks.shape[1], device=wide.device)
    shifts = (-LOOKBACK, -2) if block.causal else (-2, 2)
    earlier, later = (peaks[:, (seconds + shift).clamp(0, len(seconds) - 1)] for shift in shifts)
    envelope = avg_pool1d(pad(high.abs(), (8, 0) if block.causal else (4, 4)), 9, 1)
    measures = [
        4 * periodicity(power) - 2,
        4 * periodicity(spectrum(windows(_flattened(low)))) - 3,
        6 * periodicity(spectrum(windows(envelope))) - 3,  # of spikes
        3 * (shares * shares.log()).sum(2) + 11,
        4 * torch.cosine_similarity(peaks, earlier + later, 2) - 1,
        2 * (shares * hertz.log()).sum(2) - 3.5,
        ((whole.square().amax(2) + 1e-12) / (whole.square().mean(2) + 1e-12)).log() - 2.5,
    ]
    index = block.centred(wide, _WINDOW)[1]
    return [measure[:, index] for measure in measures]
