"""The features of `model=multiband`."""

from seizure_lightning.features.multiband.extractor import Multiband
from seizure_lightning.features.multiband.relative import COLUMNS, SLOTS

__all__ = ["COLUMNS", "SLOTS", "Multiband"]
