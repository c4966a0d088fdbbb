"""How rhythmic each channel is, whatever its size. Each measure is shifted and scaled to vary by about 1."""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from seizure_lightning.features.block import Block

RHYTHMS = 7
LOOKBACK = 4  #: in a causal block, the earliest second whose peaks a row is compared with lies so far back
_WINDOW = 3  # seconds
_PADDED = 4  # seconds, and so the bins in a hertz
_BINS = slice(1 * _PADDED, 25 * _PADDED)  # from 1 to 25 Hz
_NEIGHBOURS = 6  # bins on either side, above whose mean a peak must rise
_LEAK = 0.85
_TINY = 1e-12


def _flattened(eeg: Tensor) -> Tensor:
    """Returns a leaky difference, which keeps the usual slow drift from passing for a rhythm."""
    return pad(eeg[:, 1:] - _LEAK * eeg[:, :-1], (1, 0))


def _windows(block: Block, signal: Tensor) -> Tensor:
    """Returns the windows of a signal (channels, samples) without their means, shaped (channels, windows, samples)."""
    cut, _ = block.centred(signal, _WINDOW)
    windows = cut.unfold(1, _WINDOW * block.sfreq, block.sfreq)
    return windows - windows.mean(2, keepdim=True)


def _power(windows: Tensor, rate: int) -> Tensor:
    return torch.view_as_real(torch.fft.rfft(windows, _PADDED * rate)).square().sum(3) + _TINY


def _periodicity(power: Tensor, rate: int) -> Tensor:
    """Returns the autocorrelation's highest rise above its own earlier minimum, at lags up to 0.8 s."""
    correlation = torch.fft.irfft(power)[..., : 4 * rate // 5]
    return (correlation - correlation.cummin(2).values).amax(2) / correlation[..., 0]


def _steadiness(shares: Tensor, causal: bool) -> Tensor:
    """Returns how well each window's spectral peaks match its neighbours', as a seizure's do."""
    amplitude = shares.sqrt()
    peaks = amplitude - avg_pool1d(amplitude, 2 * _NEIGHBOURS + 1, 1, _NEIGHBOURS, count_include_pad=False)
    seconds = torch.arange(peaks.shape[1], device=shares.device)
    shifts = (-LOOKBACK, -2) if causal else (-2, 2)
    earlier, later = (peaks[:, (seconds + shift).clamp(0, len(seconds) - 1)] for shift in shifts)
    return torch.cosine_similarity(peaks, earlier + later, 2)


def rhythm_features(block: Block, wide: Tensor, low: Tensor, high: Tensor) -> list[Tensor]:
    """Returns seven series (channels, seconds), given the EEG (channels, samples) whole and in two halves."""
    rate = block.sfreq
    whole = _windows(block, _flattened(wide))
    power = _power(whole, rate)
    slow_power = _power(_windows(block, _flattened(low)), rate)
    envelope = avg_pool1d(pad(high.abs(), (8, 0) if block.causal else (4, 4)), 9, 1)
    spike_power = _power(_windows(block, envelope), rate)

    shares = power[..., _BINS] / power[..., _BINS].sum(2, keepdim=True)
    hertz = torch.arange(_BINS.start, _BINS.stop, device=wide.device) / _PADDED
    narrowness = (shares * shares.log()).sum(2)
    centroid = (shares * hertz.log()).sum(2)
    crest = (whole.square().amax(2) + _TINY) / (whole.square().mean(2) + _TINY)
    measures = [
        4 * _periodicity(power, rate) - 2,
        4 * _periodicity(slow_power, rate) - 3,
        6 * _periodicity(spike_power, rate) - 3,
        3 * narrowness + 11,
        4 * _steadiness(shares, block.causal) - 1,
        2 * centroid - 3.5,
        crest.log() - 2.5,
    ]
    _, window_of_second = block.centred(wide, _WINDOW)
    return [measure[:, window_of_second] for measure in measures]
