"""How often each channel's waves and discharges come, which tells periodic discharges from a seizure."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from seizure_lightning.features.block import Block
from seizure_lightning.features.scalp.rhythm import WINDOW
from seizure_lightning.features.scalp.waves import LEAST_POWER, averaged, spectra, window_means

_HIGHEST = 12  # Hz
_LOWEST = 0.75
_HALVED_AT = 2.0  # Hz
_ENVELOPE_RATE = 32  # Hz
_PARTS = 4  # of a second, in which a pause between discharges shows


def _main_rate(power: Tensor) -> tuple[Tensor, Tensor]:
    """Returns the log frequency of a spectrum's highest peak, and that peak's share of the power."""
    first = round(_LOWEST * WINDOW)
    power = power[..., first:] + LEAST_POWER / 100
    log_hertz = (torch.arange(first, first + power.shape[2], device=power.device) / WINDOW).log()
    shares = power / power.sum(2, keepdim=True)
    peak_weights = shares.square().square()
    return peak_weights @ log_hertz / peak_weights.sum(2), shares.amax(2)


def _unevenness(block: Block, signal: Tensor) -> Tensor:
    """Returns by how much the log of the mean power over 3 s exceeds the mean of its log, which pauses lower."""
    power = averaged(block, signal.square(), _PARTS).unflatten(1, (-1, _PARTS)) + LEAST_POWER
    return window_means(block, power.mean(2), 3).log() - window_means(block, power.log().mean(2), 3)


def discharges(block: Block, eeg: Tensor, fast: Tensor, power: Tensor, prefers_fundamental: bool) -> Tensor:
    """Returns the group "discharges", shaped (channels, seconds, n), of EEG, its fast part and its spectrum."""
    wave_rate, wave_share = _main_rate(power[..., : _HIGHEST * WINDOW])
    steepness = pad(eeg.diff().abs(), (1, 0))
    envelope = averaged(block, steepness, _ENVELOPE_RATE)
    of_spikes = spectra(block, envelope, WINDOW, _HIGHEST)
    if prefers_fundamental:  # a sharp discharge has harmonics as high as its rate's own peak
        of_spikes = of_spikes / (1 + torch.arange(of_spikes.shape[2], device=eeg.device) / WINDOW / _HALVED_AT)
    spike_rate, spike_share = _main_rate(of_spikes)
    measures = [
        2 * wave_rate - 2,
        2 * wave_share.log() + 3.5,
        2 * spike_rate - 2,
        2 * spike_share.log() + 4,
        2 * _unevenness(block, eeg).clamp(min=0).sqrt() - 1,
        2 * _unevenness(block, fast).clamp(min=0).sqrt() - 1,
    ]
    return torch.stack(measures, dim=2)
