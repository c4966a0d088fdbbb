"""The list of steps that vary each training batch. A step takes `Crops` and returns them, all on their device."""

from collections.abc import Callable, Mapping

import torch
from torch import Tensor

from seizure_lightning.features.waves import EDGES, RATE
from seizure_lightning.models.unet import synthetic
from seizure_lightning.models.unet.crops import Crops, background_of, by_second


def _bands(crops: Crops) -> tuple[Tensor, Tensor]:
    """Returns the middle and the width in Hz of each band of the background."""
    edges = torch.tensor(EDGES, dtype=torch.float32, device="cpu").to(crops.eeg.device, non_blocking=True)
    widths = edges.diff()
    return edges.narrow(0, 0, len(widths)) + (widths - 1) / 2, widths


def other_filters(crops: Crops) -> Crops:
    """Another high-pass, another low-pass, and a tilt of the whole spectrum."""
    tilt = crops.uniform(-0.4, 0.4)
    high_pass = crops.log_uniform(0.1, 2)
    low_pass = crops.log_uniform(15, 80)

    def gain(hertz: Tensor) -> Tensor:
        return (hertz / 5) ** tilt / (1 + high_pass / (1j * hertz)) / (1 + (hertz / low_pass) ** 4).sqrt()

    background = crops.background + 2 * gain(_bands(crops)[0]).abs().log().unsqueeze(1)
    return crops._replace(eeg=crops.filtered(crops.eeg, gain(crops.hertz.clamp(min=0.3))), background=background)


def other_gain(crops: Crops) -> Crops:
    """Another gain and sign. Healthy people's EEG is mostly the smaller here, so it is enlarged more."""
    log_gain = crops.uniform(-0.7, 0.7) + crops.is_free * crops.uniform(0, 0.9) + 0.2 * crops.normal()
    eeg = crops.eeg * (log_gain.exp() * crops.uniform(-1, 1).sign())
    return crops._replace(eeg=eeg, background=crops.background + 2 * log_gain.unsqueeze(3))


def _played_at(crops: Crops, speed: Tensor) -> Crops:
    """Returns crops at another speed. One that runs out turns back."""
    samples = crops.eeg.shape[2]
    finer = 2 * torch.fft.irfft(torch.fft.rfft(crops.eeg), 2 * samples)  # so that a straight line fits between samples
    last = 2 * samples - 2
    position = last - (last - 2 * RATE * crops.time * speed).abs()
    before = position.long().expand_as(crops.eeg)
    eeg = torch.lerp(finer.gather(2, before), finer.gather(2, before + 1), position.frac())
    second = by_second(position).long() // (2 * RATE)

    middles, widths = _bands(crops)
    density = crops.background - widths.log()
    density = density.gather(2, second.view(len(eeg), 1, -1, 1).expand_as(density))
    source = (middles / speed).unsqueeze(1)
    upper = torch.searchsorted(middles, source).clamp(1, len(middles) - 1)
    share = (source - middles.take(upper - 1)) / (middles.take(upper) - middles.take(upper - 1))
    lower_density, upper_density = (density.gather(3, band.expand_as(density)) for band in (upper - 1, upper))
    background = torch.lerp(lower_density, upper_density, share.clamp(0, 1.5)) + (widths / speed).log().unsqueeze(1)
    return Crops(eeg, crops.place, background, crops.seizure.gather(1, second))


def other_speed(crops: Crops) -> Crops:
    """A little faster or slower. Some seizure-free EEG is slowed far more, towards a child's."""
    is_a_child = crops.is_free & crops.chance(0.15)
    return _played_at(crops, torch.where(is_a_child, crops.uniform(0.55, 0.8), crops.log_uniform(1 / 1.15, 1.15)))


def _of_another(crops: Crops) -> tuple[Tensor, Tensor]:
    """Returns the EEG of the crop before each, brought to its size, and whether that is free of seizures."""
    return (crops.eeg / crops.size).roll(1, dims=0) * crops.size, crops.is_free.roll(1, dims=0)


def mixed(crops: Crops) -> Crops:
    """Another person's seizure-free EEG is added throughout."""
    other, is_free = _of_another(crops)
    added = other * is_free * crops.uniform(0, 1)
    return crops._replace(eeg=crops.eeg + added, background=crops.background.logaddexp(background_of(added)))


def no_background(crops: Crops) -> Crops:
    """The crop is its own background, as amid a long seizure or in a clip."""
    return crops._replace(background=background_of(crops.eeg).expand_as(crops.background))


def join(crops: Crops) -> Crops:
    """Another person's seizure-free EEG is spliced in. Most seizures in excerpts begin at such a splice."""
    other, is_free = _of_another(crops)
    weight = crops.stretch() * is_free
    eeg = torch.lerp(crops.eeg, other * crops.log_uniform(0.5, 2.5), weight)
    return crops._replace(eeg=eeg, seizure=crops.seizure * (by_second(weight) <= 0.5))


def step(crops: Crops) -> Crops:
    """Seizure-free EEG is up to six times as large for a while."""
    return crops._replace(eeg=crops.eeg * (1 + crops.is_free * crops.stretch() * (crops.log_uniform(1.5, 6) - 1)))


def fewer_channels(crops: Crops) -> Crops:
    """Only four to seven channels have a signal."""
    is_kept = crops.normal().argsort(1) < crops.uniform(4, 8).floor()
    return crops._replace(eeg=crops.eeg * is_kept)


#: The steps in their order, each with the share of a batch that it is given. Add your own here.
STEPS: list[tuple[Callable[[Crops], Crops], float]] = [
    (other_filters, 1.0),
    (other_speed, 1.0),
    (other_gain, 1.0),
    (synthetic.made_background, 0.15),
    (mixed, 0.15),
    (synthetic.discharges, 0.1),
    (synthetic.rhythm, 0.1),
    (no_background, 0.1),
    (synthetic.interference, 0.2),
    (synthetic.muscle, 0.25),
    (synthetic.borrowed_muscle, 0.15),
    (synthetic.blinks, 0.15),
    (synthetic.handling, 0.15),
    (join, 0.3),
    (step, 0.2),
    (synthetic.bad_electrode, 0.3),
    (synthetic.amplifier_check, 0.1),
    (fewer_channels, 0.2),
]

#: Shares that leave only the steps which change no pattern in the EEG.
EQUIPMENT_ALONE = {step.__name__: 0.0 for step, _ in STEPS if step not in (other_filters, other_gain)}


def augmented(crops: Crops, shares: Mapping[str, float]) -> Crops:
    """Returns crops after all `STEPS`. `shares` replaces the shares of those that it names."""
    count = len(crops.eeg)
    has_signal = crops.eeg.abs().amax(2, keepdim=True) > 0
    crops = Crops(*(part.clone(memory_format=torch.contiguous_format) for part in crops))
    with torch.autocast(crops.eeg.device.type, enabled=False):
        for step, share in STEPS:
            chosen = torch.randperm(count, device=crops.eeg.device)[: round(count * shares.get(step.__name__, share))]
            if len(chosen) == count:
                crops = Crops(*(part.contiguous() for part in step(crops)))
            elif len(chosen) > 0:
                changed = step(Crops(*(part.index_select(0, chosen) for part in crops)))
                for part, new in zip(crops, changed):
                    part.index_copy_(0, chosen, new)
    return crops._replace(eeg=crops.eeg * has_signal)
