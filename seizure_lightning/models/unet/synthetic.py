"""Steps of augmentation that add SYNTHETIC waves: artefacts, and patterns on both sides of the ACNS's 2.5 Hz.

Some of the patterns are seizures. Without those, a network learns that any wave as clean as a made one is no seizure.
"""

import math

import torch
from torch import Tensor

from seizure_lightning.features.waves import RATE
from seizure_lightning.models.unet.crops import Crops, background_of, by_second


def _field(crops: Crops) -> Tensor:
    """Returns how much of a wave each channel gets, shaped (batch, channels, 1). Half of the fields are one-sided."""
    field = crops.normal() * (torch.rand_like(crops.normal()) < crops.uniform(0.25, 1))
    one_side, other_side = field.chunk(2, dim=1)
    is_focus = crops.normal().chunk(2, dim=1)[0].argsort(1) < 3
    one_side = one_side.where(~is_focus, crops.uniform(0.6, 1.4) * crops.normal().chunk(2, dim=1)[0].sign())
    other_side = torch.where(crops.chance(0.5), one_side * crops.uniform(0.7, 1.3), other_side * crops.uniform(0, 1))
    return torch.cat([one_side, other_side], dim=1)


def _unit(signal: Tensor) -> Tensor:
    """Returns each crop's signal with an RMS of 1."""
    return signal / signal.square().mean((1, 2), keepdim=True).sqrt().clamp(min=1e-6)


def _noise(crops: Crops, gain: Tensor, like: Tensor, per_second: Tensor | float = RATE) -> Tensor:
    """Returns filtered noise shaped `like`. With few impulses `per_second`, it is pops or jumps."""
    impulses = torch.randn_like(like) * (torch.rand_like(like) < per_second / RATE)
    return _unit(crops.filtered(impulses, gain))


def _above(crops: Crops, hertz: Tensor | float) -> Tensor:
    """Returns the gain of a high-pass."""
    return (1 + (hertz / crops.hertz) ** 6).rsqrt()


def _phase(hertz: Tensor) -> Tensor:
    """Returns the phase of a rhythm that has this frequency at each sample."""
    return 2 * math.pi / RATE * hertz.cumsum(2)


def _added(crops: Crops, wave: Tensor, lasting: float = 0.0) -> Crops:
    """Adds a wave, in units of the EEG's size, for a while. In a `lasting` share of the crops it was always there."""
    wave = wave * crops.size
    if lasting == 0:
        return crops._replace(eeg=crops.eeg + wave * crops.stretch())
    lasts = crops.chance(lasting)
    background = crops.background.where(~lasts.unsqueeze(3), crops.background.logaddexp(background_of(wave)))
    return crops._replace(eeg=crops.eeg + wave * crops.stretch().where(~lasts, 1), background=background)


def _planted(crops: Crops, wave: Tensor, is_seizure: Tensor) -> Crops:
    """Adds a pattern to the seizure-free crops, with its label. One in five has gone on for long."""
    lasts = crops.chance(0.2)
    weight = crops.stretch(shortest=10).where(~lasts, 1) * crops.is_free
    eeg = crops.eeg + _field(crops) * wave * (weight * crops.size)
    background = crops.background.where(~(lasts & crops.is_free).unsqueeze(3), background_of(eeg))
    return Crops(eeg, crops.place, background, crops.seizure + (by_second(weight * is_seizure) > 0.5))


def made_background(crops: Crops) -> Crops:
    """Steady noise with a waxing rhythm takes the place of seizure-free EEG. The unfamiliar is no seizure."""
    slope = crops.hertz.clamp(min=1) ** crops.uniform(-1.3, -0.3) * _above(crops, 1)
    noise = _noise(crops, slope, crops.eeg) * (0.3 * crops.normal()).exp()
    peak = (-((crops.hertz - crops.log_uniform(5, 13)) / crops.log_uniform(0.7, 2.5)).square()).exp()
    rhythm = _noise(crops, peak, crops.eeg) * _field(crops) * crops.log_uniform(0.3, 2.5)
    shared = _noise(crops, slope, crops.wander()) * crops.normal() * crops.uniform(0, 1)
    waxing = (crops.wander(4) * crops.uniform(0, 0.3)).exp()
    eeg = _unit(noise + rhythm + shared) * waxing * crops.log_uniform(5, 50)
    background = background_of(eeg).where(crops.is_free.unsqueeze(3), crops.background)
    return crops._replace(eeg=eeg.where(crops.is_free, crops.eeg), background=background)


def discharges(crops: Crops) -> Crops:
    """Periodic spikes and waves, which are a seizure if they are fast."""
    is_fast = crops.chance(0.4)
    usual_rate = torch.where(is_fast, crops.log_uniform(3, 6), crops.log_uniform(0.5, 2.1))
    rate = usual_rate * (crops.wander() * crops.uniform(0, 0.12)).exp()
    since = (rate.cumsum(2) / RATE).frac() / rate
    width = crops.log_uniform(0.012, 0.05) * (2.5 / usual_rate).clamp(max=1).sqrt()
    spike = (-(since / width - 2.5).square()).exp()
    slow_wave = (-((since / width - 6) / crops.uniform(1.5, 3)).square()).exp()
    wave = spike - crops.uniform(0.2, 0.9) * slow_wave
    return _planted(crops, (wave - wave.mean(2, keepdim=True)) * crops.log_uniform(5, 20), is_fast)


def rhythm(crops: Crops) -> Crops:
    """A spiky rhythm that evolves, which is a seizure, or rhythmic delta, which is none."""
    is_seizure = crops.chance(0.65)
    middle = torch.where(is_seizure, crops.log_uniform(3, 7), crops.log_uniform(1, 2.4))
    evolution = is_seizure * crops.uniform(-0.7, 0.2) * (crops.time / crops.seconds - 0.5)
    phase = _phase(middle * (evolution + crops.wander() * crops.uniform(0.03, 0.12)).exp()) + 0.5 * crops.normal()
    spikes = (crops.uniform(2, 8) * ((phase + crops.uniform(0, 2 * math.pi)).cos() - 1)).exp() - 0.2
    wave = phase.sin() + is_seizure * crops.uniform(0, 2) * spikes
    return _planted(crops, wave * (0.25 * crops.wander()).exp() * crops.log_uniform(2, 10), is_seizure)


def interference(crops: Crops) -> Crops:
    """What equipment nearby adds: one steady rhythm, all the time."""
    hertz = crops.log_uniform(2.5, 14) * (1 + crops.log_uniform(0.002, 0.03) * crops.wander(2))
    phase = _phase(hertz) + 0.5 * crops.normal()
    wave = phase.sin() + crops.uniform(0, 0.3) * (2 * phase + 1).sin()
    return _added(crops, wave * (crops.normal() * (0.5 * crops.normal()).exp() * crops.log_uniform(0.3, 8)), lasting=1)


def muscle(crops: Crops) -> Crops:
    """Fast noise that comes and goes."""
    noise = _noise(crops, (1 + (crops.uniform(8, 20) / crops.hertz) ** 4).rsqrt(), crops.eeg)
    size = (_field(crops).abs() + crops.uniform(0, 0.5)) * crops.log_uniform(0.3, 8) * (0.4 + 0.6 * crops.is_free)
    return _added(crops, noise * size * (crops.wander() * crops.uniform(0, 1)).exp(), lasting=0.5)


def borrowed_muscle(crops: Crops) -> Crops:
    """The fast part of another crop's seizure, which is mostly real muscle, is added to seizure-free EEG."""
    donor = crops.eeg.index_select(0, crops.seizure.mean(1).argmax().view(1))
    fast = _unit(crops.filtered(donor, _above(crops, crops.uniform(12, 20)) * crops.hertz))
    return _added(crops, fast * crops.is_free * crops.log_uniform(0.7, 6), lasting=0.2)


def blinks(crops: Crops) -> Crops:
    """Smooth bumps at random times."""
    impulses = (torch.rand_like(crops.wander()) < crops.log_uniform(0.2, 3) / RATE) * (0.3 * crops.wander()).exp()
    width = crops.uniform(0.04, 0.12)
    bump = 2.5 * RATE * width * (-2 * (math.pi * width * crops.hertz).square()).exp()
    wave = crops.filtered(impulses, bump * _above(crops, 1).square()) * crops.log_uniform(4, 25)
    return _added(crops, _field(crops).square().clamp(max=1.5) * wave, lasting=0.5)


def handling(crops: Crops) -> Crops:
    """The jumps and swings of many electrodes, each on its own, as when a cap is pushed or put right."""
    jumps = 1 / (1 + 1j * crops.hertz / crops.log_uniform(0.5, 3))
    swings = crops.hertz ** crops.uniform(-1.5, 0) / (1 + (crops.hertz / crops.log_uniform(1.5, 20)) ** 4).sqrt()
    is_jumping = crops.chance(0.6)
    gain = torch.where(is_jumping, jumps, swings) * _above(crops, 1).square()
    noise = _noise(crops, gain, crops.eeg, crops.log_uniform(0.5, 8).where(is_jumping, RATE))
    unrest = crops.wander(2, crops.eeg.shape[1]) * crops.uniform(0, 1) + crops.wander(2) * crops.uniform(0, 1)
    size = _field(crops) * crops.log_uniform(3, 120) * (0.03 + 0.97 * crops.is_free)
    return _added(crops, noise * unrest.exp() * size, lasting=0.2)


def bad_electrode(crops: Crops) -> Crops:
    """Noise, pops or a swinging lead, in two neighbouring channels as mirror images."""
    gain = crops.hertz.clamp(min=0.8) ** crops.uniform(-1.5, 0.7) * (crops.hertz > 0.8)
    per_second = crops.log_uniform(0.3, 6).where(crops.chance(0.4), RATE)
    noise = _noise(crops, gain, crops.wander(), per_second) * crops.log_uniform(1, 85)
    phase = _phase(crops.log_uniform(1.5, 12) * (1 + 0.1 * crops.wander()))
    swing = (phase + crops.uniform(0, 1) * phase.sin()).sin() * (0.5 * crops.wander()).exp() * crops.log_uniform(2, 15)
    channels = crops.eeg.shape[1]
    first = torch.arange(channels, device=noise.device).unsqueeze(1) == crops.uniform(0, channels - 1).floor()
    field = first.float() - (first.roll(1, dims=1) & crops.chance(0.8)).float()
    return _added(crops, field * torch.where(crops.chance(0.25), swing, noise))


def amplifier_check(crops: Crops) -> Crops:
    """An amplifier's calibration or its check of the impedances: an exact square or sine wave."""
    square = (8 * (2 * math.pi * crops.time * crops.log_uniform(0.4, 8)).sin()).tanh()
    sine = (2 * math.pi * crops.time * crops.log_uniform(3, 31)).sin()
    wave = torch.where(crops.chance(0.4), square, sine) * crops.log_uniform(1, 80) * crops.is_free
    return _added(crops, crops.normal() * wave)
