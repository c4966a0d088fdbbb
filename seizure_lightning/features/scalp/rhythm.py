"""How rhythmic each channel is, and at what frequency, whatever its size."""

import torch
from torch import Tensor

from seizure_lightning.features.block import Block
from seizure_lightning.features.scalp.waves import LEAST_POWER, averaged, spectra
from seizure_lightning.ops.bands import highest_rise

WINDOW = 4  #: seconds, and so the bins in a hertz
_HIGHEST = 32  # Hz
_SLOW = 12  # Hz; above this, muscle may hide a rhythm
_PEAK_BAND = (1.5, 24.0)  # Hz
_LONGEST_PERIOD = 0.8  # seconds
_ENVELOPE_RATE = 32  # Hz
_STEADY = 2  # seconds on either side over which peaks are compared


def _periodicity(power: Tensor, highest: int) -> Tensor:
    """Returns the autocorrelation's highest rise above its own earlier minimum, from a spectrum up to `highest` Hz."""
    rate = 2 * highest
    bins = torch.arange(power.shape[2], device=power.device)
    lags = torch.arange(int(_LONGEST_PERIOD * rate), device=power.device)
    correlation = torch.cos(2 * torch.pi / (WINDOW * rate) * bins * lags.unsqueeze(1)) @ power.flatten(0, 1).T
    return highest_rise(correlation).view(power.shape[:2])


def _spike_periodicity(block: Block, fast: Tensor) -> Tensor:
    """Returns the periodicity of the fast activity's envelope, in which spikes stand out."""
    envelope = averaged(block, fast.abs(), _ENVELOPE_RATE)
    power = spectra(block, envelope, WINDOW, _ENVELOPE_RATE // 2) + LEAST_POWER / 100
    power[..., :WINDOW] = 0  # the envelope's mean and its drift
    return _periodicity(power, _ENVELOPE_RATE // 2)


def _above_neighbours(amplitude: Tensor) -> Tensor:
    """Returns each bin of a spectrum less the mean of those within 1.5 Hz."""
    bins = torch.arange(amplitude.shape[2], device=amplitude.device)
    near = ((bins.unsqueeze(1) - bins).abs() <= 1.5 * WINDOW).to(amplitude.dtype)
    return amplitude - amplitude @ (near / near.sum(0))


def _cosine(first: Tensor, second: Tensor) -> Tensor:
    return (first * second).sum(2) / ((first.square().sum(2) * second.square().sum(2)).sqrt() + 1e-12)


def spectrum(block: Block, eeg: Tensor) -> Tensor:
    """Returns the power (channels, seconds, bins) of filtered EEG (channels, samples) over each `WINDOW`."""
    return spectra(block, eeg, WINDOW, _HIGHEST)


def rhythm(block: Block, power: Tensor, fast: Tensor) -> Tensor:
    """Returns the group "rhythm", shaped (channels, seconds, n), with each measure scaled to vary by about 1.

    Args:
        block: The block.
        power: Its `spectrum`.
        fast: Its EEG above 13 Hz, shaped (channels, samples).
    """
    hertz = torch.arange(_HIGHEST * WINDOW, device=fast.device) / WINDOW
    flattening = 1 + (hertz / 3).square()  # normal EEG falls off with frequency, which must not pass for a rhythm
    power = power * flattening + LEAST_POWER
    slow_power = power[..., : _SLOW * WINDOW]

    first, stop = (round(edge * WINDOW) for edge in _PEAK_BAND)
    log_hertz = hertz[first:stop].log()
    shares = power[..., first:stop] / power[..., first:stop].sum(2, keepdim=True)
    peak_weights = shares.square().square()
    peaks = _above_neighbours(shares.sqrt())
    seconds = torch.arange(peaks.shape[1], device=fast.device)
    shifts = (-2 * _STEADY, -_STEADY) if block.causal else (-_STEADY, _STEADY)
    earlier, later = (peaks.index_select(1, (seconds + shift).clamp(0, len(seconds) - 1)) for shift in shifts)
    overtones = peaks[..., first::2].contiguous()  # the bins at twice the frequency

    measures = [
        2 * (peak_weights @ log_hertz) / peak_weights.sum(2) - 4,
        2 * shares.amax(2).log() + 4.5,
        4 * _periodicity(power, _HIGHEST) - 2,
        4 * _periodicity(slow_power, _HIGHEST) - 3.5,
        5 * _spike_periodicity(block, fast) - 3,
        3 * (shares * shares.log()).sum(2) + 11,
        4 * _cosine(peaks, earlier + later) - 1,
        2 * (shares @ log_hertz) - 4,
        4 * _cosine(peaks[..., : overtones.shape[2]], overtones),
    ]
    return torch.stack(measures, dim=2)
