"""The network on raw EEG. `detector` is the entry point, and the other modules are its augmentation."""

from seizure_lightning.models.unet.detector import UNet
from seizure_lightning.models.unet.pretraining import MaskedUNet
