"""The features of `model=multiband`."""

from seizure_lightning.features.multiband.columns import COLUMNS, SLOTS
from seizure_lightning.features.multiband.extractor import Multiband

__all__ = ["COLUMNS", "SLOTS", "Multiband"]
