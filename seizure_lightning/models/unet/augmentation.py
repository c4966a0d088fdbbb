"""The list of steps that vary each training batch. A step takes `Crops` and returns them, all on their device."""

from collections.abc import Callable, Mapping

import torch

from seizure_lightning.models.unet import changes, synthetic
from seizure_lightning.models.unet.crops import Crops

#: The steps in their order, each with the share of a batch that it is given. Add your own here.
STEPS: list[tuple[Callable[[Crops], Crops], float]] = [
    (changes.other_filters, 1.0),
    (changes.other_speed, 1.0),
    (changes.other_gain, 1.0),
    (synthetic.made_background, 0.15),
    (changes.mixed, 0.15),
    (synthetic.discharges, 0.1),
    (synthetic.rhythm, 0.1),
    (changes.no_background, 0.1),
    (synthetic.interference, 0.2),
    (synthetic.muscle, 0.25),
    (synthetic.borrowed_muscle, 0.15),
    (synthetic.blinks, 0.15),
    (synthetic.handling, 0.15),
    (changes.join, 0.3),
    (changes.step, 0.2),
    (synthetic.bad_electrode, 0.3),
    (synthetic.amplifier_check, 0.1),
    (changes.fewer_channels, 0.2),
]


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
