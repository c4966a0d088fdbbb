"""The features of `model=scalp`."""

from seizure_lightning.features.scalp.extractor import ScalpChannels
from seizure_lightning.stored.scalp_features import Scalp
